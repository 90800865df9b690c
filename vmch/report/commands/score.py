"""`vmch score` ranks a study among other people's results."""

from collections.abc import Sequence

from vmch.errors import InputError
from vmch.report.commands.inputs import entrants_in, noted_study
from vmch.report.study.standing import standing


def score(
    name: str | None,
    uri: str | None,
    against: Sequence[str],
    decimal: str | None = None,
    rule: str | None = None,
    violation: str | None = None,
) -> None:
    """Print the competition's ranking of a study's configurations and of other people's results."""
    others = entrants_in(against, decimal, violation)
    try:
        configurations = [] if name is None else noted_study(name, uri).configurations
    except InputError as error:
        raise InputError(f"{name!r} is no file or folder of results, and as a study: {error}") from None
    scores = standing(configurations, others, rule)
    if not scores.table.rows:
        raise InputError(scores.notes[0])
    print(scores.table.plain(), "", *scores.notes, sep="\n")
