"""Run a study: python run.py expert=sf,ec problem=rc05 -m"""

import sys

from vmch.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
