"""The problems that a job names, in a form that a worker can load again."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from vmch.errors import InputError, SettingError
from vmch.interfaces.files import load_with_sources
from vmch.problem import Problem
from vmch.study.config.folders import BUNDLED
from vmch.study.config.identity import Fingerprint
from vmch.suite import SETS, get_problem


@dataclass(frozen=True)
class ProblemSource:
    name: str
    file: Path | None = None
    fingerprint: Fingerprint | None = None  # of a user's file and the modules beside it that it imports

    @property
    def content(self) -> str:
        return self.fingerprint.content if self.fingerprint else ""

    def load(self) -> Problem:
        if self.file is None or self.fingerprint is None:
            return _from_suite(self.name)
        problem, fingerprint = _from_file(self.file)
        if fingerprint.meaning != self.fingerprint.meaning:
            raise InputError(f"{self.file} changed while the study ran; run the command again")
        return problem


def problem_sources(name: object, file: object) -> list[ProblemSource]:
    """Loads each problem, so that a fault or a missing input file shows now."""
    members = name if isinstance(name, list) and name else [name]
    if file is not None and "custom" not in members:
        raise SettingError("problem.file", "goes with problem=custom")
    sources = []
    for member in members:
        if isinstance(member, dict):  # a choice with a file of its own, in a list of choices
            sources += problem_sources(member.get("name"), member.get("file"))
        elif member == "custom":
            sources.append(_own(file))
        else:
            sources += [
                ProblemSource(_from_suite(str(each)).name) for each in SETS.get(str(member), [member])
            ]
    return list(dict.fromkeys(sources))


def _own(file: object) -> ProblemSource:
    if not isinstance(file, str):
        raise SettingError("problem.file", f"must name a .yaml or .py file for problem=custom, not {file!r}")
    path = Path(file).expanduser()
    if not path.exists() and path.parts[:1] == ("experiments",) and (BUNDLED / path).exists():
        path = BUNDLED / path  # an example, where vmch is installed without its checkout
    problem, fingerprint = _from_file(path.absolute())
    return ProblemSource(problem.name, path.absolute(), fingerprint)


_from_suite = cache(get_problem)


@cache
def _from_file(file: Path) -> tuple[Problem, Fingerprint]:
    problem, sources = load_with_sources(file.relative_to(Path.cwd()) if Path.cwd() in file.parents else file)
    return problem, Fingerprint.of(sources)
