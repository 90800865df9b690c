"""The suite-wide tables and plots of docs/results.md, from the final values in docs/data.

python experiments/figures.py ENTRANTS
"""

import argparse
from collections import Counter
from dataclasses import replace
from pathlib import Path

import finals
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from vmch.io.tables import Table
from vmch.report import statistics
from vmch.report.competition.result_files import load_entrants
from vmch.report.competition.score import problem_scores, rank
from vmch.suite import CASES

OURS = {
    "plus": "plus",
    "paper": "paper",
    "scipy_de": "scipy_de-vrs-off",
    "pymoo_isres": "pymoo_isres-vrs-off",
}
ENSEMBLES = {
    "Experts": ("sp", "sf", "sr", "ec"),
    "Strategies": ("pbest_bin", "pbest_exp", "randr1_bin", "randr1_exp"),
}
OUTCOMES = {
    "win": ("#0072b2", "all four better"),
    "tie": ("#e8e8e8", "no difference"),
    "loss": ("#d55e00", "one alone better"),
}


def feasible(entrant, problems=CASES):
    return f"{np.mean(np.vstack([entrant.trials[problem] for problem in problems])[:, 1] == 0):.1%}"


def our_entrants():
    return [replace(finals.read(file), name=name) for name, file in OURS.items()]


def standings(ours, entrants):
    """Each of ours as a ninth entrant."""
    table = Table(["Algorithm", "Feasible", "Place", "Score", "SASS", "VMCH"], decimals=4)
    for each in ours:
        scores = {score.name: score.total for score in rank([*entrants, each])}
        place, totals = list(scores).index(each.name) + 1, [scores[n] for n in (each.name, "SASS", "VMCH")]
        table.rows.append([each.name, feasible(each), place, *totals])
    return table


def against_baselines(ours):
    baselines, equalities = ours[2:], {name for name, case in CASES.items() if case.equalities}
    table = Table(["Algorithm", "With equalities", "Without", *(f"Against {b.name}" for b in baselines)])
    unreduced = replace(finals.read("vrs-off", finals.DATA / "rivals"), name="paper vrs=off")
    for each in (*ours[:2], unreduced, *baselines):
        row = [each.name, feasible(each, equalities), feasible(each, CASES.keys() - equalities)]
        for baseline in baselines:
            tally = Counter(v.outcome for v in statistics.compare(each.trials, baseline.trials))
            row.append("" if each is baseline else " / ".join(str(tally[outcome]) for outcome in OUTCOMES))
        table.rows.append(row)
    return table


def against_parts(ensemble):
    """A table, Friedman's p-value, and for each part the outcome of all four on each problem."""
    whole = replace(finals.read("paper"), name="all four")
    field = [whole, *map(finals.read, ENSEMBLES[ensemble])]
    scores = {score.name: score.total for score in rank(field)}
    ranks, _, p = statistics.friedman([each.trials for each in field])
    outcomes = {
        part.name: [v.outcome for v in statistics.compare(whole.trials, part.trials)] for part in field[1:]
    }
    header = [ensemble, "Feasible", "Score", "Friedman rank", "All four better", "Tie", "Alone better"]
    table = Table(header, decimals=2)
    for each, mean_rank in zip(field, ranks.tolist(), strict=True):
        tally = Counter(outcomes.get(each.name, ()))
        record = [tally[outcome] if tally else "" for outcome in OUTCOMES]
        table.rows.append([each.name, feasible(each), scores[each.name], mean_rank, *record])
    return table, p, outcomes


def learned_vote():
    learned, table = finals.read("learned"), Table(["Against", "Learned better", "Tie", "Worse"])
    for name, file in {**{name: name for name in ENSEMBLES["Experts"]}, "all four": "paper"}.items():
        tally = Counter(v.outcome for v in statistics.compare(learned.trials, finals.read(file).trials))
        table.rows.append([name, *(tally[outcome] for outcome in OUTCOMES)])
    return table


def score_plot(ours, entrants):
    scores, own = rank([*entrants, *ours]), {each.name for each in ours}
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    axes = figure.subplots()
    colours = ["#0072b2" if score.name in own else "#999999" for score in scores]
    bars = axes.barh([score.name for score in scores], [score.total for score in scores], color=colours)
    axes.bar_label(bars, fmt="%.3f", padding=3)
    axes.invert_yaxis()
    axes.set(xlim=(0, 1), xlabel="score among all; lower is better")
    axes.legend(
        handles=[Patch(color="#0072b2", label="run here"), Patch(color="#999999", label="as submitted")]
    )
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def grid(rows, **style):
    """A cell for each name and problem."""
    figure = Figure(figsize=(9, 1 + 0.22 * len(rows)), layout="constrained")
    axes = figure.subplots()
    cells = axes.pcolormesh(list(rows.values()), edgecolors="white", linewidth=0.5, **style)
    numbers = np.array([1, *range(5, len(CASES), 5)])
    axes.set_xticks(numbers - 0.5, [f"RC{number:02}" for number in numbers])
    axes.set_yticks(np.arange(len(rows)) + 0.5, list(rows))
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
    return figure, cells


def problem_plot(field):
    medians = np.column_stack([problem_scores(field, problem)[:, 2] for problem in CASES])
    rows = dict(zip((each.name for each in field), medians, strict=True))
    figure, cells = grid(
        {score.name: rows[score.name] for score in rank(field)}, cmap="YlOrBr", vmin=0, vmax=1
    )
    figure.colorbar(cells, label="median: 0 best, 1 worst", pad=0.01)
    return figure


def outcome_plot(outcomes):
    rows = {name: [list(OUTCOMES).index(outcome) for outcome in row] for name, row in outcomes.items()}
    figure, _ = grid(rows, cmap=ListedColormap([colour for colour, _ in OUTCOMES.values()]), vmin=0, vmax=2)
    handles = [Patch(color=colour, label=label) for colour, label in OUTCOMES.values()]
    figure.legend(handles=handles, loc="outside upper center", ncols=3, frameon=False)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("entrants", type=Path)
    parser.add_argument("--out", type=Path, default=finals.DATA.parent / "images", help="for the plots")
    options = parser.parse_args()
    entrants, ours, outcomes = load_entrants(options.entrants), our_entrants(), {}
    print(standings(ours, entrants).markdown())
    print(against_baselines(ours).markdown())
    for ensemble in ENSEMBLES:
        table, p, own = against_parts(ensemble)
        outcomes |= own
        print(f"{table.markdown()}\nFriedman's test: p = {p:.1g}\n")
    print(learned_vote().markdown())
    options.out.mkdir(parents=True, exist_ok=True)
    score_plot(ours, entrants).savefig(options.out / "scores.png")
    problem_plot([*entrants, *ours]).savefig(options.out / "problems.png")
    outcome_plot(outcomes).savefig(options.out / "ensembles.png")


if __name__ == "__main__":
    main()
