"""The tables of docs/rivals.md, from the final values in docs/data.

python experiments/finals.py rivals --out docs/data/rivals    # after experiment=rivals; likewise hosts
python experiments/rivals.py
python experiments/rivals.py programs    # run ours, and set them beside the authors' programs
"""

import sys
from collections import Counter
from dataclasses import replace

import finals
import numpy as np
from figures import OUTCOMES, feasible

import vmch
from vmch.io.tables import Table
from vmch.problem import best_first, median_row
from vmch.report import statistics
from vmch.report.competition.score import rank
from vmch.suite import CASES

HOSTS = ("iude", "emages", "ilshade")
RIVALS = (*HOSTS, "echt")
VOTED = "{}-sf+sp+sp2+ec1+ec2-weighted-vote-true"
# The evaluations of the programs' runs. IUDE begins to learn its strategies' shares after 20,000.
BUDGETS = {"iude": 24_000, "emages": 12_000, "ilshade": 12_000, "echt": 12_000}


def read(study, name):
    return replace(finals.read(f"{name}-vrs-off", finals.DATA / study), name=name)


def record(first, second, problems=None):
    """Wins, ties and losses of the first, with Holm's correction over all their problems."""
    results = statistics.compare(first.trials, second.trials)
    tally = Counter(each.outcome for each in results if problems is None or each.problem in problems)
    return " / ".join(str(tally[outcome]) for outcome in OUTCOMES)


def comparison():
    paper = replace(finals.read("vrs-off", finals.DATA / "rivals"), name="paper")
    field = [paper, *(read("rivals", name) for name in RIVALS)]
    small = {name for name, case in CASES.items() if case.dimension <= 30}
    scores = {score.name: score.total for score in rank(field)}
    ranks, _, p = statistics.friedman([each.trials for each in field])
    header = ["Algorithm", "Feasible", "Score", "Friedman rank", "paper against it", "Up to 30 variables"]
    table = Table(header, decimals=2)
    for each, mean_rank in zip(field, ranks.tolist(), strict=True):
        records = [record(paper, each), record(paper, each, small)] if each is not paper else ["", ""]
        table.rows.append([each.name, feasible(each), scores[each.name], mean_rank, *records])
    return table, p


def hosts():
    header = [
        "Host",
        "Feasible",
        "With the vote",
        "The vote against none",
        "plus against it",
        "Against its vote",
    ]
    table, plus = Table(header), read("hosts", "plus")
    for name in HOSTS:
        own, voted = read("hosts", name), read("hosts", VOTED.format(name))
        shares = feasible(own, own.trials), feasible(voted, own.trials)
        table.rows.append([name, *shares, record(voted, own), record(plus, own), record(plus, voted)])
    return table


def beside_program(name, problem, trials):
    """Our final values and the program's, each from best to worst, and the rank-sum test's p-value."""
    options = {"vrs": False, "max_evals": BUDGETS[name]}
    results = (vmch.solve(vmch.get_problem(problem), name, seed=seed, **options) for seed in range(trials))
    ours = np.array([(result.fun, result.violation) for result in results])
    theirs = finals.read(name, finals.DATA / "programs").trials[problem]
    places = np.split(statistics.places(np.vstack([ours, theirs])), [trials])
    return ours[best_first(*ours.T)], theirs, statistics.rank_sum(*places)[1]


def programs():
    def median(rows):
        f, violation = median_row(rows)
        return f"v {violation:.3g}" if violation else f"{f:.7g}"

    table = Table(["Algorithm", "Problem", "Ours", "The program", "p"], labels=2, decimals=2)
    for name in RIVALS:
        for problem in finals.read(name, finals.DATA / "programs").trials:
            ours, theirs, p = beside_program(name, problem, 25)
            table.rows.append([name, problem.upper(), median(ours), median(theirs), p])
    return table


if __name__ == "__main__":
    if sys.argv[1:] == ["programs"]:
        print(programs().markdown())
    else:
        table, p = comparison()
        print(f"{table.markdown()}\nFriedman's test: p = {p:.1g}\n\n{hosts().markdown()}")
