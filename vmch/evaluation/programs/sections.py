"""Several places that give an output are either iterations, of which the last counts, or different things.

The headings above them tell which: those of load cases, of modes, of CalculiX's steps and ngspice's analyses.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

CALCULIX_HEADING = re.compile(r"(.* for set \S+) and time +(\S+) *")
END_OF_FIRST_STEP = 1.0  # CalculiX's time by default. Its output does not say where a step ends

_CASE = r"load[ _]?case|sub[ _]?case|case|corner|scenario"
_ITEM = r"mode|node|element|member|layer"
PART_KEY = re.compile(rf"(?:{_CASE}|{_ITEM})(?:[ _]?(?:id|name|no|number))?|name", re.IGNORECASE)
COUNTER = re.compile(
    r"\w*(?:iter|step|incr|time|cycle|epoch|eval|fev)\w*|gen\w*|it|inc|pass|loop|round|sweep|at|[iknt]",
    re.IGNORECASE,
)
_HEADING = re.compile(
    r"^[^\w\n]*+(?:"
    r"(?P<mode>E I G E N V A L U E +N U M B E R +\d+)"
    r"|(?P<analysis>Doing analysis at TEMP|Measurements for \w+ Analysis).*"
    r"|(?P<table>.* for set \S+) and time +(?P<time>\d\.\d+E[-+]\d+)"
    r"|(?i:(?:[^\W\d]+ ){0,4}?(?P<numbered>(?:load ?case|sub ?case|case|mode) *\d+)"
    rf"|(?:results? (?:for|of) )?(?P<named>(?:{_CASE})\b[ \t#:=]+\w[\w.+-]*|(?:{_ITEM})[ \t#:=]*\d+))"
    r"(?: *[:(,].*)?"
    r")[^\w\n]*$",
    re.MULTILINE,
)
_NUMBERED = re.compile(r"(?:^\W*|\b([^\W\d]+)[ \t#.:=]+)(\d[\d.]*(?:[eEdD][-+]?\d+)?)")


@dataclass(frozen=True)
class Section:
    """A `Section` is what the headings above a line say of it."""

    part: str = ""  # a load case, a mode or a node
    is_mode_shape: bool = False
    analysis: int = 0  # ngspice's, counted from 1
    time: float | None = None  # of CalculiX's table
    tables: tuple[str, ...] = ()  # CalculiX's headings at this time, or of this mode

    def below(self, line: str) -> "Section":
        """Return the section that goes on below this line."""
        if not (heading := _HEADING.match(line)):
            return self
        if heading["mode"]:
            return Section(f"mode {heading['mode'].split()[-1]}", is_mode_shape=True)
        if heading["analysis"]:
            return replace(self, analysis=self.analysis + 1)
        if not heading["table"]:
            return replace(self, part=" ".join((heading["numbered"] or heading["named"]).split()))
        time, table = float(heading["time"]), heading["table"]
        if self.is_mode_shape and table in self.tables:  # the next step has begun
            return Section(time=time, tables=(table,))
        return replace(self, time=time, tables=(*self.tables, table) if self.time == time else (table,))

    def __str__(self) -> str:
        if self.part:
            return self.part
        if self.time is not None:
            return f"time {self.time:g}"
        return f"analysis {self.analysis}" if self.analysis else ""


def sections_at(text: str, positions: Iterable[int]) -> Iterator[Section]:
    """Yield the section at each of these rising positions."""
    section, headings = Section(), _HEADING.finditer(text)
    heading = next(headings, None)
    for position in positions:
        while heading and heading.start() <= position:
            section, heading = section.below(heading[0]), next(headings, None)
        yield section


def rivals_of_the_last(sections: Sequence[Section], labels: Sequence[str]) -> list[int]:
    """Return the indices of the places that are no earlier iteration of the last one.

    `labels` are their own words, which may count iterations, as `step 3` does, or things, as `bolt 3` does.
    """
    last, (counters, things) = sections[-1], _numbers(labels[-1])
    rivals = []
    for index, (section, label) in enumerate(zip(sections[:-1], labels, strict=False)):
        if _is_another(section, last):
            rivals.append(index)
        elif things:
            own_counters, own_things = _numbers(label)
            if own_counters == counters and own_things != things:
                rivals.append(index)
    return rivals


def _is_another(earlier: Section, last: Section) -> bool:
    if earlier is last or earlier == last:
        return False
    if earlier.is_mode_shape or last.is_mode_shape or earlier.analysis != last.analysis:
        return True
    if earlier.time is not None and last.time is not None:
        return not earlier.time < last.time <= END_OF_FIRST_STEP
    return bool(earlier.part and last.part) and earlier.part != last.part


def _numbers(label: str) -> tuple[list[str], list[str]]:
    """Return the numbers in a label that count iterations, and the whole numbers that name something."""
    counters, things = [], []
    for word, number in _NUMBERED.findall(label):
        if not word or COUNTER.fullmatch(word):
            counters.append(number)
        elif number.rstrip(".").isdigit():
            things.append(number)
    return counters, things
