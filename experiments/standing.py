"""A study against the entrants' medians and the listed best values, problem by problem.

python experiments/standing.py STUDY ENTRANTS [--records FILE]
"""

import argparse
import json
from pathlib import Path

import numpy as np

import vmch
from vmch.io.tables import Table
from vmch.problem import constraint_violations, median_row
from vmch.report.competition.result_files import load_entrants
from vmch.report.study import load_study
from vmch.study.tracking.runs import read_trial
from vmch.study.tracking.store import Store, resolve_uri


def median(rows):
    """As (violation, f), which orders as solutions do."""
    f, violation = median_row(rows)[:2].tolist()
    return violation, f


def slack(f):
    return 1e-6 * max(1, abs(f))


def shown(violation, f):
    return f"violation {violation:.4g}" if violation else f


def survives_rounding(problem, x):
    """Whether the point stays feasible when each real coordinate is off by up to four roundings."""
    noise = np.random.default_rng(0).integers(-4, 5, (200, len(x))) * np.spacing(x)
    noise[:, problem.integers] = 0
    _, g, h = problem.evaluate((x + noise).clip(problem.lower, problem.upper))
    return not constraint_violations(g, h).any()


def medians(configuration, entrants):
    table = Table(["problem", "best", "median", "FR %", "best entrant's median", "as good"], digits=8)
    for name, sample in configuration.samples.items():
        rows, theirs = sample.finals(), min(median(entrant.trials[name]) for entrant in entrants)
        ours = median(rows)
        as_good = ours[0] <= theirs[0] + slack(theirs[0]) * bool(theirs[0])
        as_good = as_good and (theirs[0] > 0 or ours[1] <= theirs[1] + slack(theirs[1]))
        figures = [shown(*median(rows[:1])), shown(*ours), round(100 * sample.statistics()["FR"])]
        table.rows.append([name, *figures, shown(*theirs), "yes" if as_good else "no"])
    return table


def records(study):
    """The best point of each problem that beats the listed value and survives rounding."""
    store, found, feasible, robust = Store(resolve_uri(), study).open(), {}, 0, 0
    problems = {}
    for run in store.runs("FINISHED", kind="trial"):
        name, trial = run.data.params["problem"], read_trial(store, run)
        problem = problems[name] = problems.get(name) or vmch.get_problem(name)
        survives = trial.feasible and survives_rounding(problem, np.array(trial.x))
        feasible, robust = feasible + trial.feasible, robust + survives
        bar = found[name]["f"] if name in found else problem.best_known - slack(problem.best_known)
        if survives and trial.f < bar:
            found[name] = {"f": trial.f, "listed": problem.best_known, "x": trial.x}
    print(f"{robust} of {feasible} feasible trials survive rounding; {len(found)} listed values are beaten.")
    return dict(sorted(found.items()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study")
    parser.add_argument("entrants", type=Path)
    parser.add_argument("--records", type=Path, help="write the points that beat the listed values here")
    options = parser.parse_args()
    entrants = load_entrants(options.entrants)
    for configuration in load_study(options.study).configurations:
        table = medians(configuration, entrants)
        count = sum(row[-1] == "yes" for row in table.rows)
        print(f"{table.markdown()}\n{configuration.label}: as good on {count} of {len(table.rows)} problems.")
    if options.records:
        lines = (f'"{name}": {json.dumps(each)}' for name, each in records(options.study).items())
        options.records.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
