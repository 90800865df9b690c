"""Say, after a change to the solvers' code, which families of algorithms now give other seeded results.

python experiments/revisions.py            # none does: stored studies continue
python experiments/revisions.py plus       # plus does: its stored trials become a configuration of their own
"""

import argparse
import json

from vmch.study.config.identity import FAMILIES, REVISIONS, code_digest


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("changed", nargs="*", metavar="FAMILY", help=", ".join(FAMILIES))
    changed = parser.parse_args().changed
    if unknown := set(changed) - set(FAMILIES):
        parser.error(f"no such family: {', '.join(unknown)}")
    revisions = json.loads(REVISIONS.read_bytes())
    for family, entry in revisions.items():
        entry["code"] = code_digest(family)
        if family in changed:
            entry["name"] = entry["code"]
    REVISIONS.write_text(json.dumps(revisions, indent=1) + "\n")


if __name__ == "__main__":
    main()
