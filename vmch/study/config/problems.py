"""The problems that a job names are kept in a form that a worker can load again."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from vmch.errors import InputError, SettingError, about
from vmch.problem import Problem
from vmch.problem_files.document import as_list
from vmch.problem_files.formula_function import formulas_of
from vmch.problem_files.loading import load_problem
from vmch.study.config.folders import BUNDLED
from vmch.study.config.identity import Fingerprint, OwnCode, digest
from vmch.study.config.parts import build, require_known
from vmch.study.user_files.used_files import UsedFile, problem_files
from vmch.suite import Suite, get_problem, located, members

_KEYS = ("name", "file", "dimension")


@dataclass(frozen=True)
class ProblemSource:
    name: str
    file: Path | None = None
    fingerprint: Fingerprint | None = None  # of a user's file and the modules beside it that it imports
    node: str | None = None  # the config of a user's suite, as JSON
    files: tuple[UsedFile, ...] = field(default=(), compare=False)  # the user's, which define it

    @property
    def content(self) -> str:
        return self.fingerprint.content if self.fingerprint else ""

    @property
    def suite(self) -> Suite | None:
        return None if self.file else _own_suite(self.node) if self.node else located(self.name)[0]

    @property
    def may_have_small_terms(self) -> bool:
        """Whether the default tolerance of an equality may be below the suites' 1e-4."""
        if not self.fingerprint:
            return False
        formulas = formulas_of(self.load())
        return formulas is None or bool(formulas.h)

    def load(self) -> Problem:
        if self.node:
            return _from_own_suite(self.node, self.name)
        if self.file is None or self.fingerprint is None:
            return _from_suite(self.name)
        problem, fingerprint, _ = _from_file(self.file)
        if fingerprint.meaning != self.fingerprint.meaning:
            raise InputError(f"{self.file} changed while the study ran; run the command again")
        return problem


def problem_sources(name: object, file: object, dimension: Any = None) -> list[ProblemSource]:
    """Return the named problems. Each is loaded once, so that a fault or a missing input file shows now."""
    given = name if isinstance(name, list) and name else [name]
    if file is not None and "custom" not in given:
        raise SettingError("problem.file", "goes with problem=custom")
    sources = []
    for member in given:
        if isinstance(member, dict):  # a choice with a file of its own, in a list of choices
            sources += sources_of(member)
        elif member == "custom":
            sources.append(_own(file))
        else:
            for each in members(str(member)):
                free = not each.strip().lower().startswith("rc")
                sources.append(ProblemSource(located(each, dimension if free else None)[2]))
                sources[-1].load()
    if dimension is not None and not any("-d" in source.name for source in sources):
        raise SettingError("problem.dimension", "goes with the problems of CEC2017")
    return list(dict.fromkeys(sources))


def sources_of(section: Mapping[str, Any]) -> list[ProblemSource]:
    """Return the problems of the config's section `problem`.

    With `_target_`, the section builds a suite, from which `name` may choose some.
    """
    if "_target_" not in section:
        require_known("problem.", section, _KEYS)
        return problem_sources(*map(section.get, _KEYS))
    node = json.dumps({key: value for key, value in section.items() if key != "name"}, sort_keys=True)
    suite = _own_suite(node)
    code = OwnCode.of({"problem": section})
    own = code.fingerprint
    chosen = section.get("name")
    fingerprint = Fingerprint(digest([own.content, node]), digest([own.meaning, node]))
    names = suite.problems if chosen is None else map(str, as_list(chosen))
    sources = [ProblemSource(name, None, fingerprint, node, code.files) for name in dict.fromkeys(names)]
    for source in sources:
        source.load()
    return sources


def _own(file: object) -> ProblemSource:
    if not isinstance(file, str):
        raise SettingError("problem.file", f"must name a .yaml or .py file for problem=custom, not {file!r}")
    path = Path(file).expanduser()
    if not path.exists() and path.parts[:1] == ("experiments",) and (BUNDLED / path).exists():
        path = BUNDLED / path  # an example, where vmch is installed without its checkout
    problem, fingerprint, files = _from_file(path.absolute())
    return ProblemSource(problem.name, path.absolute(), fingerprint, files=files)


_from_suite = cache(get_problem)


@cache
def _own_suite(node: str) -> Suite:
    if not isinstance(suite := build("problem", json.loads(node), {}), Suite):
        raise SettingError("problem._target_", f"must return a vmch.Suite, not {suite!r}")
    return suite


@cache
def _from_own_suite(node: str, name: str) -> Problem:
    with about(f"problem {name}"):
        return _own_suite(node).problem(name)


@cache
def _from_file(file: Path) -> tuple[Problem, Fingerprint, tuple[UsedFile, ...]]:
    problem = load_problem(file.relative_to(Path.cwd()) if Path.cwd() in file.parents else file)
    files = problem_files(file, problem)
    return problem, Fingerprint.of(files), tuple(files)
