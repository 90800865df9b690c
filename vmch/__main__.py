import sys

from vmch.cli import main

sys.exit(main())
