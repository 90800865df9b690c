"""The structure of a problem file: which keys it has, and the form of each one's value.

Every number is a text here, since it may be a formula of constants.
"""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    model_validator,
)

from vmch.errors import InputError, require_choice
from vmch.evaluation.programs.printed_tables import TAKES
from vmch.problem_files.document import Misplaced, as_list, require_keys

T = TypeVar("T")
Listed = Annotated[list[T], BeforeValidator(lambda given: as_list(given or []))]  # one item needs no brackets
Named = Annotated[dict[str, T], BeforeValidator(lambda given: given or {})]
Filled = Annotated[str, Field(min_length=1)]

_COMPLAINTS = {
    "string_type": "expected text or a number here, not a list or a mapping",
    "list_type": "expected a list, as in [first, second]",
    "dict_type": "expected lines of the form `name: value`",
    "model_type": "expected lines of the form `name: value`",
    "string_too_short": "it is empty",
}
_FORMS = {  # for a value of the wrong form, by its place
    ("tables",): "give each a file's name, or rows such as `steel: {density: 7850, price: 1.2}`",
    ("program", "steps"): "list the commands, as in [[gmsh, mesh.geo], [ccx, arm]]",
    ("program", "template"): "it takes one file; list several under `templates`",
    ("program", "cases"): "write them as in `cases: {hot: {T: 125}, cold: {T: -40}}`, or give a table's name",
}


class _Section(BaseModel):
    model_config = ConfigDict(defer_build=True)  # so that only `Document` builds a validator

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @classmethod
    def _in_full(cls, given: Any) -> Any:
        """Return the mapping that a short form stands for."""
        return given or {}

    @model_validator(mode="before")
    @classmethod
    def _with_known_keys(cls, given: Any) -> Any:
        given = cls._in_full(given)
        if isinstance(given, dict):
            require_keys(given, cls.known_keys())
        return given


class TableFile(_Section):
    file: str
    sheet: str | None = None
    decimal: Literal["point", "comma"] | None = None

    @classmethod
    def _in_full(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given


def _form_of_table(given: Any) -> str:
    file = given.get("file") if isinstance(given, dict) else given
    return "in a file" if isinstance(file, str) else "written out"


Rows = dict[str, dict[str, str]] | list[dict[str, str]] | list[list[str]]
Table = Annotated[
    Annotated[TableFile, Tag("in a file")] | Annotated[Rows, Tag("written out")],
    Discriminator(_form_of_table),
]


class Variable(_Section):
    min: str | None = None
    max: str | None = None
    step: str | None = None
    type: Literal["real", "float", "integer", "int", "choice"] | None = None
    values: list[str] | None = None
    row: str | None = None
    over: str | None = Field(None, alias="for")
    start: str | None = None
    scale: Literal["linear", "log"] = "linear"
    unit: Any = None
    description: Any = None

    @classmethod
    def _in_full(cls, given: Any) -> Any:
        if isinstance(given, dict):
            return given
        if isinstance(given, list) and len(given) == 2:
            return {"min": given[0], "max": given[1]}
        forms = "write [min, max], or {min: 1, max: 9, type: integer}, or {values: [1, 2, 5]}"
        if isinstance(given, list) and len(given) > 2:
            forms += "; a comma parts the items, so write numbers as 1234.5"
        raise InputError(forms)

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        given = self.model_fields_set & {"min", "max", "values", "row"}
        if given == {"min", "max"}:
            if self.type == "choice":
                raise InputError("type must be real or integer, not 'choice'")
        elif (given, self.type) not in (({"values"}, None), ({"values"}, "choice"), ({"row"}, None)):
            raise InputError("it needs either min and max, or a list of values, or a table's row")
        elif self.step is not None:
            raise InputError("step is for a variable with min and max")
        if self.step is not None and self.scale == "log":
            raise InputError("it takes either a step or scale: log; for uneven steps, list its values")
        return self


class Place(_Section):
    """Where a program prints an output: after a label, or in a table."""

    after: Filled | None = None
    column: Filled = ""
    take: Filled = ""
    table: Filled = ""
    label: Filled | None = None
    file: Filled | None = None

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        if self.label:
            if self.model_fields_set - {"label", "file"}:
                raise InputError("it is found either by a `label` or in a table, not both")
        elif self.column and self.take:
            require_choice("take", self.take, TAKES)
        else:
            example = "{after: stresses, column: 3, take: max}"
            raise InputError(f"it needs a `label`, or `column` and `take`, as in {example}")
        return self


def _with_plain_names(env: Any) -> Any:
    """Refuse a name that may hold its value, before any message shows it."""
    for name, value in env.items() if isinstance(env, dict) else ():
        if not re.fullmatch(r"[^\s=\0]+", name):
            raise InputError("a name has a space or an = in it; write each as `NAME: value`")
        if "\0" in value:
            raise InputError(f"{name}: expected text or a number here")
    return env


class Program(_Section):
    command: str | list[str] = ""
    steps: list[str | list[str]] | None = None
    template: Filled | None = None
    templates: Listed[str] | None = None
    input: str | None = None
    output: str | None = None
    outputs: dict[str, Place | Filled] | Listed[str] = []
    files: Listed[str] = []
    env: Annotated[Named[str], BeforeValidator(_with_plain_names)] = {}
    cases: Named[Named[str]] | list[str] | str | None = None
    cases_at_once: str | None = None
    timeout: str | None = None
    retries: str = "0"

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for one, several in (("command", "steps"), ("template", "templates")):
            if self.model_fields_set >= {one, several}:
                raise InputError(f"it has both `{one}` and `{several}`; list them all under `{several}`")
        if not self.outputs:
            raise InputError("name what it prints, as in `outputs: [mass, stress]`")
        if self.cases_at_once is not None and self.cases is None:
            raise InputError("it has `cases_at_once`, but no `cases`")
        return self


class Measured(_Section):
    error: str | None = None
    unit: str | None = None
    description: Any = None


def _by_name(given: Any) -> Any:
    """Return the description of each measured output, for which a list of names will do."""
    if not given:
        raise InputError("name what is measured, as in `measured: {yield: {error: 0.5}, purity: {}}`")
    names = as_list(given)
    if not all(isinstance(name, str) for name in names):
        return given
    if len(set(names)) < len(names):
        raise InputError("a name is given twice")
    return dict.fromkeys(names)


class Document(_Section):
    name: str = ""
    description: Any = None
    format: str = ""
    tables: Named[Table] = {}
    constants: Named[str] = {}
    variables: Named[Variable] = {}
    program: Program | None = None
    measured: Annotated[dict[str, Measured], BeforeValidator(_by_name)] = {}
    definitions: Named[str] = {}
    minimize: str | None = None
    minimise: str | None = None
    maximize: str | None = None
    maximise: str | None = None
    constraints: Listed[str | dict[str, str]] = []
    eliminate: Named[str] = {}
    budget: str = ""
    best_known: str = ""

    @property
    def goals(self) -> dict[str, str]:
        return self.model_dump(include={"minimize", "minimise", "maximize", "maximise"}, exclude_none=True)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.variables:
            raise InputError("it has no variables; list them under `variables:`, as in `r: [0.1, 20]`")
        if len(self.goals) != 1:
            raise InputError("it needs exactly one of `minimize:` and `maximize:`")
        if self.program and self.measured:
            raise InputError("it has both `program` and `measured`; its outputs come from one of them")
        return self


def checked(given: Any) -> Document:
    """Return a document's sections, or refuse it with the place and the cause of a fault."""
    try:
        return Document.model_validate(given)
    except ValidationError as error:
        faults = [_fault(given, each) for each in error.errors()]
    # Where a value may have several forms, the one that fits furthest is the one that was meant.
    raise max(faults, key=lambda fault: len(fault.path))


def _fault(given: Any, error: Any) -> Misplaced:
    path = _path_in(given, error["loc"])
    subject = "".join(f"{key}: " for key in path if isinstance(key, str))
    cause = error.get("ctx", {}).get("error")
    if cause:
        complaint = str(cause)
    elif error["type"] == "literal_error":
        complaint = f"must be {error['ctx']['expected']}, not {error['input']!r}"
    elif error["type"] == "string_type" and isinstance(error["input"], dict):
        complaint = 'expected text or a number here; put a text with braces in quotes, as in "{input}"'
    else:
        forms = (form for place, form in _FORMS.items() if tuple(path[: len(place)]) == place)
        complaint = next(forms, _COMPLAINTS.get(error["type"], error["msg"]))
    return Misplaced(subject + complaint, (*path, *getattr(cause, "path", ())))


def _path_in(given: Any, location: Sequence[Any]) -> list[str | int]:
    """Return the parts of pydantic's location that the document has. The others name a value's forms."""
    path = []
    for key in location:
        is_key = isinstance(given, dict) and key in given
        is_position = isinstance(given, list) and key in range(len(given))
        if is_key or is_position:
            path.append(key)
            given = given[key]
    return path
