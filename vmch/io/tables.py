"""Tables are written as plain text, CSV, Markdown or LaTeX, with their text escaped for each."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

Cell = str | int | float

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
    "varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega "
    "epsilon phi vartheta varpi varrho varsigma Upsilon"
)
_SYMBOLS = (
    "le ge approx infty Delta ne equiv sim simeq propto ll gg mp cdot ast circ oplus otimes surd sum prod "
    "int partial nabla in notin subset subseteq cup cap emptyset forall exists wedge vee perp parallel "
    "leftrightarrow Rightarrow Leftarrow Leftrightarrow mapsto ell hbar star langle rangle"
)
# What pdflatex prints as it is, in its default font encoding.
_PRINTABLE = re.compile("[ -~¡-ª¬®-º¼-ÏÑ-Ýß-ïñ-ýÿ-ăĆ-ďĒ-ėĚ-ĥĨ-ĭİ-ķĹ-ľŁ-ňŌ-ťŨ-űŴ-žǍ-ǔȘ-ț‐-―‘’“”†‡•…‰⁄€™←-↓]")
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[*"},  # at the start of a row they would be arguments of \\
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # pdflatex reads accented Latin letters, but not these.
    **{
        sign: f"$\\{name}$"
        for sign, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩϵϕϑϖϱςΥ", _GREEK.split(), strict=True)
    },
    **{
        sign: f"$\\{name}$"
        for sign, name in zip(
            "≤≥≈∞∆≠≡∼≃∝≪≫∓⋅∗∘⊕⊗√∑∏∫∂∇∈∉⊂⊆∪∩∅∀∃∧∨⊥∥↔⇒⇐⇔↦ℓℏ⋆⟨⟩", _SYMBOLS.split(), strict=True
        )
    },
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    "−": "$-$",
    "′": "$'$",
}
_SCRIPTS = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}


def as_latex(text: str) -> str:
    """Return any text as LaTeX that pdflatex takes without further packages."""
    escaped = "".join(map(_latex_sign, unicodedata.normalize("NFC", text)))
    return re.sub(r"-(?=-)", "-{}", escaped)  # -- would become a dash


def _latex_sign(sign: str) -> str:
    if sign in _LATEX or _PRINTABLE.match(sign):
        return _LATEX.get(sign, sign)
    if sign.isspace() or unicodedata.category(sign) in ("Cc", "Cf"):
        return " " if sign.isspace() else ""
    if (plain := unicodedata.normalize("NFKC", sign)) != sign:
        script = _SCRIPTS.get(unicodedata.decomposition(sign).partition(" ")[0], "")
        return f"{script}{{{as_latex(plain)}}}"
    # pdflatex has no glyph for it, and shows its code point. XeLaTeX and LuaLaTeX get the sign itself.
    return rf"{{\ifdefined\Umathcode {sign}\else(U+{ord(sign):04X})\fi}}"


def as_csv(cell: Cell) -> Cell:
    """Escape a cell with an apostrophe where a spreadsheet would run it as a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def as_markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$!]", r"\\\g<0>", " ".join(text.split()))


@dataclass
class Table:
    """A `Table` holds a header and rows, and formats them for each kind of output."""

    header: list[str]
    rows: list[list[Cell]] = field(default_factory=list)
    digits: int = 10
    labels: int = 1  # leading columns that hold names
    decimals: int | None = None  # in place of significant digits
    rough: set[str] = field(default_factory=set)  # columns for which three digits are enough
    left: set[str] = field(default_factory=set)  # further columns of text, in plain text

    @property
    def _lines(self) -> list[Sequence[Cell]]:
        return [self.header, *self.rows]

    def without(self, columns: Collection[str]) -> "Table":
        kept = [k for k, name in enumerate(self.header) if name not in columns]
        rows = [[row[k] for k in kept] for row in self.rows]
        return replace(self, header=[self.header[k] for k in kept], rows=rows)

    def cells(self) -> list[list[str]]:
        """Return the header and the rows as the texts that are shown."""
        usual = f".{self.digits}g" if self.decimals is None else f".{self.decimals}f"
        formats = [".3g" if name in self.rough else usual for name in self.header]
        return [
            [
                format(cell, form) if isinstance(cell, float) else " ".join(str(cell).split())
                for cell, form in zip(row, formats, strict=True)
            ]
            for row in self._lines
        ]

    def plain(self) -> str:
        cells = self.cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        left = [k < self.labels or name in self.left for k, name in enumerate(self.header)]
        formats = [f"{'<' if on_left else '>'}{width}" for on_left, width in zip(left, widths, strict=True)]
        return "\n".join("  ".join(map(format, row, formats)).rstrip() for row in cells)

    def csv(self) -> str:
        """Return the table as CSV, with every digit."""
        buffer = io.StringIO()
        # Spreadsheets may split at a semicolon or tab too, and then run what follows it as a formula.
        splits = any(
            isinstance(cell, str) and (";" in cell or "\t" in cell) for row in self._lines for cell in row
        )
        quoting: Any = csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL
        csv.writer(buffer, lineterminator="\n", quoting=quoting).writerows(
            map(as_csv, row) for row in self._lines
        )
        return buffer.getvalue()

    def csv_file(self) -> bytes:
        """Return the content of a CSV file. A byte-order mark makes Excel read names that are not ASCII."""
        text = self.csv()
        return text.encode("ascii" if text.isascii() else "utf-8-sig")

    def markdown(self) -> str:
        header, *rows = (list(map(as_markdown, row)) for row in self.cells())
        rule = ["---" if k < self.labels else "--:" for k in range(len(header))]
        return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *rows))

    def latex(self) -> str:
        """Return the table as LaTeX, which needs the packages booktabs and longtable."""
        header, *rows = (" & ".join(map(as_latex, row)) for row in self.cells())
        columns = "l" * self.labels + "r" * (len(self.header) - self.labels)
        lines = [rf"\begin{{longtable}}{{{columns}}}", r"\toprule", rf"{header} \\", r"\midrule", r"\endhead"]
        return "\n".join([*lines, *(rf"{row} \\" for row in rows), r"\bottomrule", r"\end{longtable}", ""])
