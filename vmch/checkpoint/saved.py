"""A saved solver is data: its settings, the calls that it has had, and its points.

The code that saved it repeats the calls, and so comes to the same state. Any other starts a new search from
the points.
"""

import hashlib
import pickle
import pkgutil
import re
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import vmch
from vmch.arrays import FloatArray
from vmch.checkpoint.description import settings_from
from vmch.checkpoint.legacy import Finder, StandIn, stand_in, unpickled, upgraded, with_formulas
from vmch.checkpoint.resume import generator, resumed
from vmch.checkpoint.settings import Settings
from vmch.checkpoint.store import Contents
from vmch.core.record.rows import Rows
from vmch.core.record.warm_start import WarmStart
from vmch.core.settings import RunSettings
from vmch.engine.driver import Driver
from vmch.errors import InputError

FORMAT = 2
MAX_RECORDED_BYTES = 1 << 28  # of told values; a longer run is saved by its points alone
_SEARCH_CODE = ("api", "baselines", "core", "engine", "methods", "plus", "reduction", "solver")
_METHODS_OF_PARTS = ("prefers_offspring", "propose", "epsilon_for", "stopping_score", "start")


@dataclass(frozen=True)
class Beginning:
    """The state from which a solver began: its settings, and any saved solver or checkpoint before it.

    Attributes:
        pending: points that the saved solver had asked for.
        imported: the origin of the saved solver's best point, if that was never evaluated.
    """

    settings: RunSettings
    random: dict[str, Any]
    past: WarmStart | None = None
    pending: FloatArray | None = None
    imported: str | None = None
    log: Contents | None = None

    def driver(self) -> Driver:
        if self.log:
            driver, _ = resumed(self.settings, self.log.searches, self.log.evaluations)
            if self.log.settings.get("finished"):
                driver.end()
            return driver
        driver = Driver(self.settings, generator(self.random), self.past, self.pending)
        if self.past and self.imported:
            driver.imported.note(replace(self.past.best(), origin=np.array([self.imported], object)))
        return driver


@dataclass
class Recording:
    """A solver's beginning, and the name and the arguments of each call since. None if they are too many."""

    beginning: Beginning
    calls: list[tuple[Any, ...]] | None = field(default_factory=list)
    size: int = 0  # in bytes

    def add(self, name: str, *arguments: Any) -> None:
        if self.calls is None:
            return
        self.size += sum(map(sys.getsizeof, arguments))
        self.calls.append((name, *arguments))
        if self.size > MAX_RECORDED_BYTES:
            self.calls = None


def saved_state(driver: Driver, settings: Settings, recording: Recording) -> dict[str, Any]:
    """Return the state of a solver with this driver, whose `settings` are plain data."""
    past, best = driver.warm_start(), driver.archive.best
    past = replace(past, rows=Rows.join([past.rows, driver.archive.table.earlier]))
    imported = best and driver.imported.unverified(best.x)
    return {
        "format": FORMAT,
        "settings": settings,
        "budget": driver.settings.budget,
        "past": past.as_data(),
        "origin of the best": imported and imported.origin[0],
        "pending": _pending(driver),
        "random": driver.rng.bit_generator.state,
        "algorithm": _dumps(driver.settings.algorithm),
        "reduction": _dumps(driver.settings.reduction),
        "code": _code(),
        "recording": None if recording.calls is None else _dumps(recording),
    }


def stands_as_saved(driver: Driver, state: dict[str, Any]) -> bool:
    """Return whether a driver has the saved one's count, waiting points and random state."""
    same_count = driver.nfev == state["past"]["tally"]["evals"]
    same_random = str(driver.rng.bit_generator.state) == str(state["random"])
    return same_count and same_random and _pending(driver) == state["pending"]


def _pending(driver: Driver) -> list[list[float]]:
    return [point for batch in driver.batches for point in batch.waiting.tolist()]


def is_saved_solver(file: Path) -> bool:
    with file.open("rb") as stream:
        return re.match(rb"(?s)\x80.{,20}vmch\.[\w.]+.{,4}Solver", stream.read(100)) is not None


def read_state(file: Path, unlisted: Finder) -> dict[str, Any]:
    """Return the state of the solver that a file holds, in today's format."""
    with reading(file):
        solver = unpickled(content := file.read_bytes())
        if not (isinstance(solver, StandIn) and type(solver).__name__ == "Solver"):
            raise InputError(f"{file} is neither a checkpoint nor a saved solver")
        require_known_format(solver.state)
        if solver.state["format"] == 1:  # which holds its algorithm as it is
            solver = unpickled(content, partial(_of_format_1, unlisted))
        return upgraded(solver.state)


@contextmanager
def reading(file: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # what is no saved solver raises almost anything
        raise InputError(f"{file} is not a saved solver, or is damaged ({error})") from None


def _of_format_1(unlisted: Finder, module: str, name: str) -> Any:
    """Leave only the user's own classes to `unlisted`. The rest are of a search that will not go on."""
    ours = module.partition(".")[0] in ("vmch", "numpy", "builtins", "functools", "collections")
    return stand_in(module, name) if ours else unlisted(module, name)


def require_known_format(state: dict[str, Any]) -> None:
    if state["format"] > FORMAT:
        raise InputError("this solver was saved by a newer vmch; upgrade to open it")


def recording_in(state: dict[str, Any], unlisted: Finder) -> Recording | None:
    """Return the calls of a saved solver, if this code can repeat them."""
    if state.get("code") != _code() or not state.get("recording"):
        return None
    recording = unpickled(state["recording"], unlisted)
    with_formulas(recording.beginning.settings.reduction)
    return recording


def new_beginning(state: dict[str, Any], unlisted: Finder) -> Beginning:
    """Return the beginning of a new search from a saved solver's points."""
    algorithm, reduction = state["algorithm"], state["reduction"]
    if isinstance(algorithm, bytes):  # as in any but an upgraded state
        algorithm, reduction = unpickled(algorithm, unlisted), with_formulas(unpickled(reduction))
    settings = replace(settings_from(state["settings"], state["budget"], algorithm), reduction=reduction)
    dimension = len(settings.space.smallest)
    past = WarmStart.from_data(state["past"], dimension)
    pending = np.array(state["pending"], float).reshape(-1, dimension)
    return Beginning(settings, state["random"], past, pending, state.get("origin of the best"))


def imported_part(module: str, name: str) -> type:
    """Return a class of the user's own, such as an expert, if the program has imported it already."""
    home = sys.modules.get(module)
    found = vars(home).get(name) if home else None
    libraries = tuple(sysconfig.get_path(each) for each in ("stdlib", "purelib", "platlib"))
    own = module == "__main__" or not (getattr(home, "__file__", None) or libraries[0]).startswith(libraries)
    if own and isinstance(found, type) and any(hasattr(found, each) for each in _METHODS_OF_PARTS):
        return found
    raise InputError(
        f"the saved solver names {module}.{name}, and loading runs no code. If that is a class of yours, "
        "import it first. Or, if you trust the file, open it with pickle.load"
    )


def anything(module: str, name: str) -> Any:
    """Import what a pickle names. That is for `pickle.load`, whose caller trusts the file."""
    return pkgutil.resolve_name(f"{module}:{name}")


def _dumps(value: Any) -> bytes:
    try:
        return pickle.dumps(value)
    except (pickle.PicklingError, AttributeError):  # a class of the user's that was made inside a function
        import cloudpickle

        return cloudpickle.dumps(value)


@cache
def _code() -> str:
    package = Path(vmch.__file__).parent
    files = sorted(file for part in _SEARCH_CODE for file in (package / part).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]
