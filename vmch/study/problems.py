"""The problems that a job names, in a form that a worker can load again."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

from vmch.custom.files import load_with_sources
from vmch.errors import InputError, SettingError
from vmch.problem import Problem
from vmch.study.folders import BUNDLED
from vmch.study.identity import digest_files
from vmch.suite import SETS, get_problem


@dataclass(frozen=True)
class ProblemSource:
    name: str
    file: Path | None = None
    fingerprint: str = ""  # of a user's file and the modules beside it that it imports

    def load(self) -> Problem:
        if self.file is None:
            return _from_suite(self.name)
        problem, fingerprint = _from_file(self.file)
        if fingerprint != self.fingerprint:
            raise InputError(f"{self.file} changed while the study ran; run the command again")
        return problem


def problem_sources(name: object, file: object) -> list[ProblemSource]:
    """Loads each problem, so that a fault or a missing input file shows now."""
    if name != "custom":
        if file is not None:
            raise SettingError("problem.file", "goes with problem=custom")
        members = name if isinstance(name, list) and name else SETS.get(str(name), [name])
        return list(dict.fromkeys(ProblemSource(_from_suite(str(member)).name) for member in members))
    if not isinstance(file, str):
        raise SettingError("problem.file", f"must name a .yaml or .py file for problem=custom, not {file!r}")
    path = Path(file).expanduser()
    if not path.exists() and path.parts[:1] == ("experiments",) and (BUNDLED / path).exists():
        path = BUNDLED / path  # an example, where vmch is installed without its checkout
    problem, fingerprint = _from_file(path)
    return [ProblemSource(problem.name, path, fingerprint)]


_from_suite = cache(get_problem)


@cache
def _from_file(file: Path) -> tuple[Problem, str]:
    problem, sources = load_with_sources(file)
    return problem, digest_files(sources)
