"""The time to load a problem with a variable and a constraint for each row of a table, and to evaluate it."""

import tempfile
import time
from pathlib import Path

import numpy as np
from openpyxl import Workbook

import vmch

PROBLEM = """
tables: {feeds: %s}
variables: {amount: {for: feeds, min: 0, max: feeds.limit}}
minimize: sum(feeds.price * amount)
constraints: [sum(amount) = 100, sum(feeds.protein * amount) >= 900, amount <= 0.4 * sum(amount)]
"""


def least(action, *arguments):
    def seconds():
        began = time.perf_counter()
        action(*arguments)
        return time.perf_counter() - began

    return min(seconds() for _ in range(3))


with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    for size in (100, 1000):
        values = np.random.default_rng(0).uniform(1, 20, (size, 3)).round(2).tolist()
        rows = [["feed", "price", "protein", "limit"], *([f"feed {k}", *row] for k, row in enumerate(values))]
        (folder / "t.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        book = Workbook()
        for row in rows:
            book.active.append(row)
        book.save(folder / "t.xlsx")
        for table in ("t.xlsx", "t.csv"):
            (folder / "p.yaml").write_text(PROBLEM % table)
            print(
                f"{size} rows, {table}: loads in {1000 * least(vmch.load_problem, folder / 'p.yaml'):.1f} ms"
            )
        problem = vmch.load_problem(folder / "p.yaml")
        print(f"  150 points take {1000 * least(problem.evaluate, np.ones((150, size))):.1f} ms", end=", ")
        print(f"and the reduction {least(vmch.reduce, problem):.2f} s")
