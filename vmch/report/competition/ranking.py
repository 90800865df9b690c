"""Entrants are ranked here by a suite's rule, in a table."""

from collections.abc import Mapping

import numpy as np

from vmch.errors import InputError
from vmch.io.tables import Table
from vmch.report.competition import precision, u_score
from vmch.report.competition.score import Entrant, rank
from vmch.study.timeline import SAME
from vmch.suite import CASES

RULES = ("cec2020", "u")
DIGITS = 6  # some entrants publish no more
_ROUNDED = f"at {DIGITS} digits"
FINALS_HEADER = ("name", "total", "best", "mean", "median")


def ranking(
    entrants: list[Entrant], published: int, problems: list[str], rule: str
) -> tuple[Table, list[str]]:
    """Return the table of scores, and its notes. The first entrants are `published`, and may be rounded."""
    if rule == "cec2020":
        table, notes = _by_finals(entrants, problems)
        if published:
            totals = _totals_at_published_digits(entrants, published, problems)
            notes += _place_fairly(table, totals, "at published digits")
    elif rule == "u":
        table, notes = _by_pairs(entrants, problems)
        if published:
            notes += _place_fairly(table, _scores_in(table, _ROUNDED), _ROUNDED, sign=-1)
    else:
        table, notes = _by_own_rule(entrants, problems, rule)
    return table, notes


def _by_finals(entrants: list[Entrant], problems: list[str]) -> tuple[Table, list[str]]:
    rows = [[s.name, s.total, s.best, s.mean, s.median] for s in rank(entrants, problems)]
    count = f"{len(problems)} of the {len(CASES)}" if problems[0] in CASES else len(problems)
    notes = [
        f"Over {count} problems; lower is better, and relative to this field.",
        "It scales each problem from its best result to its worst, even where they differ by chance.",
    ]
    return Table(list(FINALS_HEADER), rows, decimals=4), notes  # type: ignore[arg-type]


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


def _by_pairs(entrants: list[Entrant], problems: list[str]) -> tuple[Table, list[str]]:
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
    own = np.sum(exact, axis=2)
    between = np.sum(rounded, axis=0)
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
    if uneven:
        notes.append("The numbers of trials differ, so read the shares, not the sums.")
    return table, notes


def _by_own_rule(entrants: list[Entrant], problems: list[str], rule: str) -> tuple[Table, list[str]]:
    from vmch.study.config.sources import find_class

    if "." not in rule:
        raise InputError(f"--rule must be {', '.join(RULES)} or the import path of a function, not {rule!r}")
    scores = find_class(rule)([each.on(problems) for each in entrants])
    if not isinstance(scores, Mapping):
        raise InputError(f"{rule} must return a score for each name, the best first, not {scores!r}")
    table = Table(["name", "score"], [[str(name), float(value)] for name, value in scores.items()])
    return table, [f"By {rule}, over {len(problems)} problems."]
