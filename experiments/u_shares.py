"""The share of the U-score's points that `plus` takes from each entrant of CEC2017.

python experiments/u_shares.py RUNS...                  # from docs/data
python experiments/u_shares.py RUNS... --keep STUDY     # first from your store into docs/data

The curves are kept to six digits, as they are compared, in the form that `vmch score --against` reads.
"""

import argparse
from pathlib import Path

import numpy as np
from finals import DATA

from vmch.io.tables import Table
from vmch.report.competition import u_score
from vmch.report.competition.ranking import DIGITS
from vmch.report.competition.record_files import load_records
from vmch.report.study import load_study

KEPT = DATA / "cec2017" / "plus.npz"


def keep(study):
    curves = load_study(study).configurations[-1].entrant().curves
    f, violation = u_score.rounded(np.array([curves[name] for name in sorted(curves)]), DIGITS).transpose(
        2, 0, 1, 3
    )
    KEPT.parent.mkdir(exist_ok=True)
    np.savez_compressed(KEPT, objective=np.where(violation == 0, f, np.nan), violation=violation)


def feasible_trials(entrant):
    return sum(int((rows[:, 1] == 0).sum()) for rows in entrant.trials.values())


def shares(files):
    ours, *others = load_records([KEPT, *files], None, None)
    table = Table(["Entrant", "Its feasible trials", "Share of plus"])
    for other in others:
        pairs = ([curves, other.curves[name]] for name, curves in ours.curves.items())
        points = sum(u_score.points(pair, DIGITS).sum(axis=0) for pair in pairs)
        share = points[0, 1] / (points[0, 1] + points[1, 0])
        table.rows.append([other.name, feasible_trials(other), f"{share:.1%}"])
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("runs", nargs="+", type=Path)
    parser.add_argument("--keep", metavar="STUDY")
    options = parser.parse_args()
    if options.keep:
        keep(options.keep)
    print(shares(options.runs).markdown())


if __name__ == "__main__":
    main()
