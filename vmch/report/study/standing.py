"""A study's configurations are ranked here among other people's results, by their suite's rule."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from vmch.io.tables import Table
from vmch.io.text import listed
from vmch.report.competition.ranking import FINALS_HEADER, RULES, ranking
from vmch.report.competition.score import CAVEAT, Entrant
from vmch.report.study.configuration import Configuration
from vmch.report.study.labels import numbered
from vmch.report.study.notes import off_protocol
from vmch.report.study.sections import Section
from vmch.suite import CASES


def standing(
    configurations: Sequence[Configuration], others: Sequence[Entrant], rule: str | None = None
) -> Section:
    """Return the section that ranks all the entrants. Its table is empty where there is nothing to rank."""
    entrants = [*others, *(each.entrant() for each in configurations)]
    names = numbered([each.name for each in entrants])
    entrants = [replace(each, name=name) for each, name in zip(entrants, names, strict=True)]
    rules = _rules_by_problem(configurations, others)
    problems = [problem for problem in rules if all(problem in each.trials for each in entrants)]
    if len(entrants) < 2 or not problems:
        why = "two entrants; add --against PATH" if len(entrants) < 2 else "a suite problem that all have run"
        return _section(Table(list(FINALS_HEADER)), [f"A score needs {why}."], bool(others))

    ((commonest, _),) = Counter(rules[problem] for problem in problems).most_common(1)
    if rule is None and commonest not in RULES:  # a store must not be able to run code
        note = f"This suite has a rule of its own: pass --rule {commonest}"
        return _section(Table(["name", "score"]), [note], True)
    rule = rule or commonest
    problems = [problem for problem in problems if rules[problem] == rule] or problems
    table, notes = ranking(entrants, len(others), problems, rule)

    suite = [problem for problem in rules if rules[problem] == rules[problems[0]]]
    for entrant in entrants:
        if absent := [problem.upper() for problem in suite if problem not in entrant.trials]:
            notes.append(f"{entrant.name} has no results for {listed(absent)}, which are left out for all.")
    if others:
        notes += [note for each in others for note in each.notes]
        notes += off_protocol(list(configurations))
        if rule == "cec2020" and problems[0] in CASES:
            notes.append(CAVEAT)
    # Among a study's own configurations on one problem, the best gets 0 and the worst 1 whatever they did.
    return _section(table, notes, len(problems) > 1 or bool(others))


def _rules_by_problem(configurations: Sequence[Configuration], others: Sequence[Entrant]) -> dict[str, str]:
    """Return the rule of each problem that belongs to a suite."""
    rules = {problem: "u" if each.curves else "cec2020" for each in others for problem in each.trials}
    for configuration in configurations:
        rules |= {problem: sample.facts.rule for problem, sample in configuration.samples.items()}
    return {problem: rule for problem, rule in sorted(rules.items()) if rule}


def _section(table: Table, notes: list[str], shown: bool) -> Section:
    return Section("score", "Competition score", table, notes, shown=shown)
