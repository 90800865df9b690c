"""The table for a paper has a row for each problem, a column for each configuration, and the totals."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vmch.arrays import FloatArray
from vmch.io.tables import as_latex, as_markdown
from vmch.problem import median_row
from vmch.report import statistics
from vmch.report.study.configuration import comparable
from vmch.report.study.labels import find
from vmch.report.study.loading import Study
from vmch.report.study.notes import few_trials
from vmch.study.summary import Sample
from vmch.study.timeline import SAME

_SIGNS = {"win": "+", "tie": "=", "loss": "−"}
# What a portrait page of LaTeX's article class holds in \footnotesize.
_LINE = 80  # digits across
_PAGE = 45  # rows
_NAME = 12  # characters, beyond which a name is wrapped
_GAP = 3.8  # digits, for the sign and the space between columns


@dataclass(frozen=True)
class Entry:
    """An `Entry` is one cell: its text, the sign of its test, and whether it is the best in its row."""

    text: str = ""
    sign: str = ""
    best: bool = False

    def markdown(self) -> str:
        return f"{f'**{self.text}**' if self.best else self.text} {self.sign}".strip()

    def latex(self) -> str:
        """Return the cell as LaTeX. Bold keeps the width of the digits, so that they line up."""
        text = self.text.replace("-", r"\textendash{}").replace("−", r"\textendash{}")
        sign = rf"\makebox[1.2em][r]{{${self.sign.replace('−', '-')}$}}" if self.sign else r"\hspace*{1.2em}"
        return (rf"\textbf{{{text}}}" if self.best else text) + sign


@dataclass(frozen=True)
class ComparisonTable:
    """A `ComparisonTable` shows each configuration's median on each problem, in Markdown or LaTeX."""

    labels: list[str]
    rows: dict[str, list[Entry]]
    totals: dict[str, list[Entry]]
    note: str

    def markdown(self) -> str:
        lines = [["problem", *map(as_markdown, self.labels)], ["---", *["--:"] * len(self.labels)]]
        for name, entries in (*self.rows.items(), *self.totals.items()):
            lines.append([as_markdown(name), *(entry.markdown() for entry in entries)])
        return "".join(f"| {' | '.join(line)} |\n" for line in lines) + f"\n{as_markdown(self.note)}\n"

    def latex(self) -> str:
        """Return the table as LaTeX, which needs booktabs, and longtable past a page.

        Columns that do not fit continue in a further table.
        """
        blocks = list(self._blocks())
        long = len(blocks) * (len(self.rows) + len(self.totals) + 3) > _PAGE
        lines = [f"% {line}" for line in textwrap.wrap(self.note.replace("−", "-"), 100)]
        lines.append(r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}")
        for block in blocks:
            lines += self._latex_lines(block, long)
        return "\n".join([*lines, r"\endgroup", ""])

    def _latex_lines(self, block: list[int], long: bool) -> Iterator[str]:
        """Yield the table of one block of columns."""
        opening = r"\begin{longtable}" if long else r"\noindent\begin{tabular}"
        yield opening + "{@{}l" + "r" * len(block) + "@{}}"
        yield r"\toprule"
        titles = (_stacked(self.labels[k], "r") + r"\hspace*{1.2em}" for k in block)
        yield " & ".join(["problem", *titles]) + r" \\"
        yield r"\midrule"
        if long:
            yield r"\endhead"
        for name, entries in self.rows.items():
            yield _latex_row(_stacked(name, "l"), entries, block)
        if self.totals:
            yield r"\midrule"
        for name, entries in self.totals.items():
            yield _latex_row("${+}/{=}/{-}$" if "+" in name else _stacked(name, "l"), entries, block)
        yield r"\bottomrule"
        yield (r"\end{longtable}" if long else r"\end{tabular}") + r"\par\medskip"

    def _blocks(self) -> Iterator[list[int]]:
        """Yield the indices of the columns in groups that fit across a page."""
        rows = self.rows | self.totals
        line = _LINE - max(map(_width, ["problem", *rows]))
        block: list[int] = []
        room = line
        for k, label in enumerate(self.labels):
            cells = (len(row[k].text) * (1.1 if row[k].best else 0.95) for row in rows.values())
            width = max(_width(label), *cells) + _GAP
            if block and width > room:
                yield block
                block = []
                room = line
            block.append(k)
            room -= width
        yield block


def _latex_row(first: str, entries: list[Entry], block: list[int]) -> str:
    return " & ".join([first, *(entries[k].latex() for k in block)]) + r" \\"


def comparison(study: Study, reference: str | None) -> ComparisonTable:
    """Build the table, testing each configuration against the reference, which is by default the first."""
    everyone = study.columns
    labels = [each.label for each in everyone]
    base = everyone[0] if reference is None else find("--reference", reference, everyone)
    signs = [
        {v.problem: _SIGNS[v.outcome] for v in statistics.compare(*comparable(each, base))}
        if each is not base
        else {}
        for each in everyone
    ]
    trials = comparable(*everyone)
    rows = {
        problem: _row(problem, study.samples_on(problem, published=True), trials, signs)
        for problem in study.problems
    }
    note = "The median trial's f, or in brackets its violation where it is infeasible."
    if len(everyone) == 1:
        return ComparisonTable(labels, rows, {}, note)
    counts = [Counter(each.values()) for each in signs]
    totals = {"+/=/−": [Entry(f"{n['+']}/{n['=']}/{n['−']}" if n else "") for n in counts]}
    ranks, common, _ = statistics.friedman(trials)
    if common > 1:
        totals["mean rank"] = [Entry(f"{rank:.2f}", best=rank == ranks.min()) for rank in ranks]
    note += (
        f" The best is bold. +, = and − mean better than, no different from, and worse than {base.label}, "
        f"by an exact two-sided rank-sum test at {statistics.ALPHA} with Holm's correction over the problems."
    )
    pairs = [(each, base) for each in everyone if each is not base]
    note = " ".join([note, *few_trials(pairs, everyone)])
    return ComparisonTable(labels, rows, totals, note)


def _row(
    problem: str, samples: dict[int, Sample], trials: list[dict[str, FloatArray]], signs: list[dict[str, str]]
) -> list[Entry]:
    minimised = np.array([median_row(trials[k][problem]) for k in samples])
    places = statistics.places(minimised)
    medians = minimised * [next(iter(samples.values())).sign, 1]
    # As many digits as it takes to see why the bold one is bold.
    for digits in range(5, round(-np.log10(SAME)) + 2):
        texts = [_number(f, digits) if v == 0 else f"({_number(v, digits - 2)})" for f, v in medians]
        bold = {text for text, place in zip(texts, places, strict=True) if place == 0}
        if not any(text in bold for text, place in zip(texts, places, strict=True) if place):
            break
    entries = [Entry()] * len(signs)
    for k, text, place in zip(samples, texts, places, strict=True):
        entries[k] = Entry(text, signs[k].get(problem, ""), place == 0 and len(samples) > 1)
    return entries


def _number(value: float, digits: int) -> str:
    text = f"{value:#.{max(digits, len(f'{abs(value):.0f}') if abs(value) < 1e8 else 0)}g}".rstrip(".")
    return text.replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def _width(name: str) -> float:
    """Estimate the width of a wrapped name, in digits."""
    lines = textwrap.wrap(name, _NAME)
    return max((sum(1.6 if c.isupper() or c in "mw+=&%" else 1.0 for c in line) for line in lines), default=0)


def _stacked(name: str, side: str) -> str:
    lines = [as_latex(line) for line in textwrap.wrap(name, _NAME)]
    text = r"\\".join(lines)
    return rf"\shortstack[{side}]{{{text}}}" if len(lines) > 1 else text
