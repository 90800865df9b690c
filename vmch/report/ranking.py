"""A study's configurations and other people's results are ranked here by a suite's rule."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from vmch.errors import InputError
from vmch.report import precision, u_score
from vmch.report.labels import numbered
from vmch.report.notes import off_protocol
from vmch.report.score import CAVEAT, Entrant, rank
from vmch.report.sections import Section
from vmch.report.study import Configuration
from vmch.study.timeline import SAME
from vmch.suite import CASES
from vmch.tables import Table
from vmch.text import listed

RULES = ("cec2020", "u")
DIGITS = 6  # some entrants publish no more
_ROUNDED = f"at {DIGITS} digits"
_FINALS_HEADER = ("name", "total", "best", "mean", "median")


def score(
    configurations: Sequence[Configuration], others: Sequence[Entrant], rule: str | None = None
) -> Section:
    """Return the section that ranks all the entrants. Its table is empty where there is nothing to rank."""
    entrants = [*others, *(each.entrant() for each in configurations)]
    names = numbered([each.name for each in entrants])
    entrants = [replace(each, name=name) for each, name in zip(entrants, names, strict=True)]
    rules = {problem: "u" if each.curves else "cec2020" for each in others for problem in each.trials}
    for configuration in configurations:
        rules |= {problem: sample.facts.rule for problem, sample in configuration.samples.items()}
    rules = {problem: own for problem, own in sorted(rules.items()) if own}
    problems = [problem for problem in rules if all(problem in each.trials for each in entrants)]
    chosen = rule or next((own for own, _ in Counter(map(rules.get, problems)).most_common(1)), None)
    problems = [problem for problem in problems if rules[problem] == chosen] or problems
    if len(entrants) < 2 or not problems:
        why = "two entrants; add --against PATH" if len(entrants) < 2 else "a suite problem that all have run"
        return _section(Table(list(_FINALS_HEADER)), [f"A score needs {why}."], bool(others))
    if chosen not in RULES and rule is None:  # a store must not be able to run code
        note = f"This suite has a rule of its own: pass --rule {chosen}"
        return _section(Table(["name", "score"]), [note], True)
    scorer = {"cec2020": _by_finals, "u": _by_pairs}.get(str(chosen), _by_own_rule)
    table, notes = scorer(entrants, problems, str(chosen))
    if others and chosen == "cec2020":
        totals = _totals_at_published_digits(entrants, len(others), problems)
        notes += _place_fairly(table, totals, "at published digits")
    elif others and chosen == "u":
        notes += _place_fairly(table, _scores_in(table, _ROUNDED), _ROUNDED, sign=-1)
    for entrant in entrants:
        if absent := [p.upper() for p in rules if rules[p] == rules[problems[0]] and p not in entrant.trials]:
            notes.append(f"{entrant.name} has no results for {listed(absent)}, which are left out for all.")
    notes += chain(*(each.notes for each in others), off_protocol(list(configurations)) * bool(others))
    notes += [CAVEAT] * bool(others and chosen == "cec2020" and problems[0] in CASES)
    # Among a study's own configurations on one problem, the best gets 0 and the worst 1 whatever they did.
    return _section(table, notes, len(problems) > 1 or bool(others))


def _section(table: Table, notes: list[str], shown: bool) -> Section:
    return Section("score", "Competition score", table, notes, shown=shown)


def _by_finals(entrants: list[Entrant], problems: list[str], _: str) -> tuple[Table, list[str]]:
    rows = [[s.name, s.total, s.best, s.mean, s.median] for s in rank(entrants, problems)]
    count = f"{len(problems)} of the {len(CASES)}" if problems[0] in CASES else len(problems)
    notes = [
        f"Over {count} problems; lower is better, and relative to this field.",
        "It scales each problem from its best result to its worst, even where they differ by chance.",
    ]
    return Table(list(_FINALS_HEADER), rows, decimals=4), notes  # type: ignore[arg-type]


def _totals_at_published_digits(
    entrants: list[Entrant], published: int, problems: list[str]
) -> dict[str, float]:
    """Return each total, with all results rounded as those of the first, `published` entrants were."""
    roundings = [precision.roundings(each.trials) for each in entrants[:published]]
    results = precision.at_common_digits([each.trials for each in entrants], roundings)
    alike = [Entrant(each.name, trials) for each, trials in zip(entrants, results, strict=True)]
    return {each.name: each.total for each in rank(alike, problems, SAME)}


def _place_fairly(table: Table, fair: dict[str, float], column: str, sign: int = 1) -> list[str]:
    """Where rounding alone changes a place, order the table by the `fair` scores, and return a note.

    The official scores are in the table's second column. `sign` is -1 where higher is better.
    """
    places = _places(fair, sign)
    if places == _places(_scores_in(table, table.header[1]), sign):
        return []
    if column not in table.header:
        table.header.append(column)
        table.rows = [[*row, fair[str(row[0])]] for row in table.rows]
    table.header.append("place")
    table.rows = sorted(([*row, places[str(row[0])]] for row in table.rows), key=lambda row: row[-1])
    return [f"The rule takes every digit, so rounding would decide a place. The places are those {column}."]


def _scores_in(table: Table, column: str) -> dict[str, float]:
    return {str(row[0]): float(row[table.header.index(column)]) for row in table.rows}


def _places(scores: dict[str, float], sign: int) -> dict[str, int]:
    """Return each name's place, from 1. Equal scores share one."""
    return {
        name: 1 + sum(sign * other < sign * own - SAME for other in scores.values())
        for name, own in scores.items()
    }


def _by_pairs(entrants: list[Entrant], problems: list[str], _: str) -> tuple[Table, list[str]]:
    for problem in problems:
        lengths = {each.curves[problem].shape[2] if problem in each.curves else 0 for each in entrants}
        if len(lengths) > 1 or 0 in lengths:
            raise InputError(
                f"the U-score needs the same records of {problem} from all, not only final values"
            )
    exact, rounded = (
        sum(u_score.points([each.curves[problem] for each in entrants], digits) for problem in problems)
        for digits in (None, DIGITS)
    )
    own, between = np.sum(exact, axis=2), np.sum(rounded, axis=0)
    order = np.argsort(-own.sum(axis=0), kind="stable")
    header = ["name", "U-score", "accuracy", "speed", _ROUNDED, "feasible"]
    table = Table(header + [f"% against {entrants[k].name}" for k in order], decimals=1)
    for i in order:
        finals = np.concatenate([entrants[i].trials[problem][:, 1] for problem in problems])
        shares = ["" if k == i else 100 * between[i, k] / (between[i, k] + between[k, i]) for k in order]
        feasible = f"{(finals == 0).sum()} of {len(finals)}"
        totals = own[:, i].sum(), *own[:, i], between[i].sum()
        table.rows.append([entrants[i].name, *totals, feasible, *shares])
    notes = [
        f"Over {len(problems)} problems; higher is better. Each pair of trials has a point for the better "
        "end, and one for being the first to reach the worse of the two.",
        f"Where trials reach one optimum the digits stored decide, so the shares are at {DIGITS} digits.",
    ]
    uneven = any(len({len(each.trials[problem]) for each in entrants}) > 1 for problem in problems)
    return table, notes + ["The numbers of trials differ, so read the shares, not the sums."] * uneven


def _by_own_rule(entrants: list[Entrant], problems: list[str], rule: str) -> tuple[Table, list[str]]:
    from vmch.study.config.sources import find_class

    if "." not in rule:
        raise InputError(f"--rule must be {', '.join(RULES)} or the import path of a function, not {rule!r}")
    scores = find_class(rule)([each.on(problems) for each in entrants])
    if not isinstance(scores, Mapping):
        raise InputError(f"{rule} must return a score for each name, the best first, not {scores!r}")
    table = Table(["name", "score"], [[str(name), float(value)] for name, value in scores.items()])
    return table, [f"By {rule}, over {len(problems)} problems."]
