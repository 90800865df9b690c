"""A run resumes by replaying its search from the log or, failing that, by warm-starting a new one."""

from dataclasses import replace
from itertools import groupby

import numpy as np

import vmch
from vmch.checkpoint.evaluations import Evaluations
from vmch.checkpoint.store import SearchStart
from vmch.core.record.known import inside
from vmch.core.record.rows import Rows, no_values
from vmch.core.record.warm_start import WarmStart
from vmch.core.search import Precision
from vmch.core.settings import RunSettings
from vmch.engine.driver import Driver
from vmch.errors import InputError
from vmch.problem import as_values

_GENERATORS = {kind.__name__: kind for kind in np.random.BitGenerator.__subclasses__()}


def resumed(settings: RunSettings, starts: list[SearchStart], log: Evaluations) -> tuple[Driver, SearchStart]:
    """Return the resumed driver, and its search's start: the last one if it replays, else a new one."""
    start, budget = starts[-1], settings.budget
    settings = replace(settings, budget=max(budget, spent(log)))  # the kept evaluations count, however many
    driver = _replayed(settings, start, log) if start.budget == budget else None
    if not driver or _has_wider_tolerances(driver, log):
        rng = np.random.default_rng([start.search + 1, *generator(starts[0].random).integers(2**63, size=2)])
        start = SearchStart(start.search + 1, budget, dict(rng.bit_generator.state), vmch.__version__)
        driver = Driver(_for_search(start, settings, log), rng, warm_start_of(settings, log))
    driver.logged_precision = logged_precision(log)
    return driver, start


def _has_wider_tolerances(driver: Driver, log: Evaluations) -> bool:
    tightened = log.settings.get("tightened", [])
    return bool(
        tightened and (driver.settings.transform.limits(len(tightened)) > 2 * np.array(tightened)).any()
    )


def spent(log: Evaluations) -> int:
    """Return the number of evaluations in a log, with those that it inherited from a saved solver."""
    return len(log) + log.settings.get("inherited", {}).get("tally", {}).get("evals", 0)


def logged_precision(log: Evaluations) -> Precision | None:
    return Precision(**stored) if (stored := log.settings.get("precision")) else None


def _for_search(start: SearchStart, settings: RunSettings, log: Evaluations) -> RunSettings:
    """Spare a later search the evaluations with which an earlier one has found rounding or small terms."""
    if not start.search:
        return settings
    settings, found = settings.tightened(log.settings.get("tightened")), logged_precision(log)
    return replace(settings, precision=found) if found and not found.exact else settings


def generator(state: dict) -> np.random.Generator:
    if state["bit_generator"] not in _GENERATORS:
        raise InputError(f"a checkpoint needs one of NumPy's own generators, not {state['bit_generator']}")
    bits = _GENERATORS[state["bit_generator"]]()
    bits.state = state
    return np.random.Generator(bits)


def warm_start_of(settings: RunSettings, log: Evaluations) -> WarmStart | None:
    """Return the logged evaluations, after what the log inherited from a saved solver.

    A point outside today's bounds is counted, and no search sees it.
    """
    stored = log.settings.get("inherited")
    inherited = WarmStart.from_data(stored, log.x.shape[1]) if stored else None
    if not len(log):
        return inherited
    stop, within = 0, inside(settings.space, log.x)
    archive = (
        settings.tightened(log.settings.get("tightened")).settled(log.x[within], log.h[within]).new_archive()
    )
    f = np.where(within, log.f, np.nan)
    if inherited:
        archive.fill(inherited)
    for phase, alike in groupby(log.phase):
        part = slice(stop, stop := stop + len(list(alike)))
        archive.record(log.x[part], log.x[part], (f[part], log.g[part], log.h[part]), phase)
    archive.undefined -= int((~within & np.isfinite(log.f)).sum())
    own = log if within.all() else log[within]
    failures = int(log.failed.sum())
    if not inherited:
        return WarmStart(archive.tally(), failures, 0, own.plain())
    rows = Rows.join([inherited.rows, own])
    return WarmStart(archive.tally(), inherited.failures + failures, inherited.batches, rows)


def _replayed(settings: RunSettings, start: SearchStart, log: Evaluations) -> Driver | None:
    """Tell the last search its logged values again. Return None if it asks for other points than it did."""
    rng, nothing = generator(start.random), log.x[:0]
    # An asynchronous search depends on the order of its results, and so cannot be replayed.
    if settings.width > 1 and (warm_start := warm_start_of(settings, log)):
        settings = settings.tightened(log.settings.get("tightened"))
        return Driver(settings, rng, warm_start, nothing) if log.settings.get("finished") else None
    at = int(np.searchsorted(log.search, start.search))
    ended = log.settings.get("inherited", {}).get("ended_with_budget") == settings.budget
    earlier = warm_start_of(settings, log[:at])
    driver = Driver(_for_search(start, settings, log), rng, earlier, nothing if ended else None)
    log, at = log[at:], 0
    while at < len(log):
        if driver.done:
            return None
        batch = driver.batches[0]
        rows = slice(at, int(np.searchsorted(log.number, batch.offset + len(batch.x))))
        positions, failed = log.number[rows] - batch.offset, log.failed[rows]
        if not len(positions) or positions[0] < 0:
            return None
        pending = batch.untouched or np.isin(positions, batch.positions).all()
        if not pending or (batch.x[positions] != log.x[rows]).any():
            return None
        values = no_values(len(failed)) if failed.all() else (log.f[rows], log.g[rows], log.h[rows])
        driver.fail(batch, positions[failed].tolist())
        whole = len(failed) == len(batch.waiting)
        driver.observe(batch, as_values(len(failed), *values), None if whole else positions)
        at = rows.stop
    return driver
