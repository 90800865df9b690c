"""This module lists the suite as a table, without needing its input files."""

from vmch.io.tables import Table
from vmch.problem import default_budget
from vmch.suite.cec2020 import FAMILIES


def catalogue() -> Table:
    header = ["name", "family", "title", "variables", "integers", "g", "h", "budget", "best known"]
    table = Table(header, digits=11, labels=3)
    for family, cases in FAMILIES.items():
        for name, case in cases.items():
            sizes = case.dimension, len(case.integers), case.inequalities, case.equalities
            budget = default_budget(case.dimension)
            table.rows.append([name, family, case.title, *sizes, budget, case.best_known])
    return table
