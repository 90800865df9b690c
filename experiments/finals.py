"""Keep the final values of a study's trials in docs/data, a CSV file for each configuration.

python experiments/finals.py STUDY...
"""

import argparse
import csv
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from vmch.problem import best_first
from vmch.report.competition.score import Entrant
from vmch.report.study import load_study
from vmch.study.config.naming import describe

DATA = Path(__file__).parents[1] / "docs" / "data"


def read(name, folder=DATA):
    """As an entrant of the competition."""
    trials = {problem: np.array(rows) for problem, rows in _rows(folder / f"{name}.csv").items()}
    return Entrant(name, {problem: rows[best_first(*rows.T)] for problem, rows in trials.items()})


def keep(configuration, file):
    """The file's other problems stay, so a long study can be run a family at a time."""
    kept = _rows(file) if file.exists() else {}
    kept |= {problem: sample.curves()[:, :, -1].tolist() for problem, sample in configuration.samples.items()}
    with file.open("w", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["problem", "f", "violation"])
        writer.writerows([problem, *row] for problem in sorted(kept) for row in kept[problem])


def _rows(file):
    rows = defaultdict(list)
    with file.open(newline="") as stream:
        for row in csv.DictReader(stream):
            rows[row["problem"]].append([float(row["f"]), float(row["violation"])])
    return rows


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+")
    parser.add_argument("--out", type=Path, default=DATA)
    options = parser.parse_args(arguments)
    options.out.mkdir(parents=True, exist_ok=True)
    for study in options.studies:
        for configuration in load_study(study).configurations:  # oldest first, so the newest code stands
            file = options.out / (re.sub(r"[^\w+]+", "-", describe(configuration.settings)) + ".csv")
            keep(configuration, file)
            print(f"Wrote {len(configuration.samples)} problems to {file}")


if __name__ == "__main__":
    main()
