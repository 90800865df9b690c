"""Each configuration of a study against its first, over all problems at once.

python experiments/ablation.py STUDY...

A few trials tell little about one problem, but van Elteren's test pools the rank-sum tests of all.
"""

import argparse

import numpy as np
from scipy import stats

from vmch.io.tables import Table
from vmch.report.statistics import places
from vmch.report.study import load_study


def coarse(rows):
    """To six digits and at most eight decimals, so that the last roundings decide nothing."""
    rows = np.array([[float(f"{value:.6g}") for value in row] for row in rows])
    return np.column_stack([rows[:, 0].round(8), rows[:, 1]])


def pooled(whole, part):
    """The share of pairs of trials that `whole` wins, with ties as halves, and the two-sided p-value."""
    shares, variance = [], 0.0
    for problem in whole.keys() & part.keys():
        m, n = len(whole[problem]), len(part[problem])
        ranks = stats.rankdata(places(coarse(np.vstack([whole[problem], part[problem]]))))
        shares.append((ranks[m:].sum() - n * (n + 1) / 2) / (m * n))
        variance += ranks.var() / (m * n * (m + n - 1))
    lead = sum(shares) - len(shares) / 2
    return float(np.mean(shares)), float(2 * stats.norm.sf(abs(lead) / variance**0.5)) if variance else 1.0


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="+")
    for study in parser.parse_args().studies:
        configurations = load_study(study).configurations
        table, whole = Table([study, "Feasible", "The first wins", "p"]), configurations[0].minimised()
        for each in configurations:
            trials = each.minimised()
            share, p = pooled(whole, trials)
            feasible = np.mean(np.vstack(list(trials.values()))[:, 1] == 0)
            table.rows.append([each.label, f"{feasible:.1%}", f"{share:.0%}", f"{p:.1g}"])
        print(table.markdown())


if __name__ == "__main__":
    main()
