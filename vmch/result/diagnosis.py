"""A diagnosis says what went wrong in a finished run, in sentences for the top of its answer."""

from dataclasses import dataclass, replace

import numpy as np

from vmch.arrays import FloatArray
from vmch.core.record.archive import Archive
from vmch.core.search import Precision
from vmch.result.convergence import Convergence
from vmch.result.fields import Stop
from vmch.result.jumps import find_jump
from vmch.result.neighbourhood import Neighbourhood

MANY_FAILURES = 0.2  # of the evaluations


@dataclass(frozen=True)
class Diagnosis:
    """A `Diagnosis` holds the warnings, and the stop reason and independent starts as verified."""

    stop: Stop
    neighbourhood: Neighbourhood
    warnings: list[str]


def diagnose(
    stop: Stop,
    neighbourhood: Neighbourhood,
    archive: Archive,
    phase: str,
    found: Precision | None,
    starts: FloatArray,
) -> Diagnosis:
    """Check a search's stop reason against its points. `starts` are the user's, as coordinates."""
    if stop is Stop.RUNNING:  # a callback should not pay for this
        return Diagnosis(stop, neighbourhood, [])
    warnings = _many_failures(max(archive.failures, archive.undefined), archive.failures, archive.evals)
    if neighbourhood.best is None:
        return Diagnosis(Stop.STALLED if stop is Stop.CONVERGED else stop, neighbourhood, warnings)
    precision, feasible = found.relative if found else 0.0, neighbourhood.best.feasible[0]
    with np.errstate(all="ignore"):
        # Only surrogates keep a sample of the whole box, which shows the outputs' usual sizes.
        sampled = archive.sample or 2 * archive.phases.get("model", [0])[0] > archive.evals
        warnings += _jump(neighbourhood) if sampled else []
        progress = Convergence(neighbourhood, archive, precision)
        if stop is Stop.TARGET or (phase == "enumeration" and stop in (Stop.BUDGET, Stop.CONVERGED)):
            unfinished = False  # it has what it was asked for, or has tried every point
        elif stop is Stop.CONVERGED:
            unfinished = bool(neighbourhood.ends) and progress.still_improving()
        else:
            unfinished = not progress.converged()
        no_gain = bool(len(starts)) and progress.gained_nothing(starts)
        arrived = np.flatnonzero(neighbourhood.reached(precision))
    if no_gain:
        warnings.append("The run gained nothing on its start point, x0.")
    if unfinished:
        sought = "a better" if feasible else "a feasible"
        warnings.append(f"The search has not converged, so more evaluations may find {sought} design.")
    # Neither an unfinished descent nor one that never left its start has come to this point.
    dropped = arrived if unfinished else arrived[: int(no_gain)]
    ends = [end for k, end in enumerate(neighbourhood.ends) if k not in dropped]
    stalled = stop is Stop.CONVERGED and (unfinished or not feasible)
    verified = replace(neighbourhood, ends=ends, exhaustive=phase == "enumeration" and stop is Stop.CONVERGED)
    return Diagnosis(Stop.STALLED if stalled else stop, verified, warnings)


def _many_failures(undefined: int, raised: int, evaluations: int) -> list[str]:
    if not undefined or undefined < MANY_FAILURES * evaluations:
        return []
    how = "failed" if undefined == raised else "failed or had no finite values"
    return [f"{undefined:,} of {evaluations:,} evaluations {how}."]


def _jump(neighbourhood: Neighbourhood) -> list[str]:
    if (jump := find_jump(neighbourhood)) is None:
        return []
    assert neighbourhood.best is not None
    name, (one, other) = "The objective", jump.values
    if jump.constraint is not None:
        constraint = neighbourhood.labels.constraint(jump.constraint, neighbourhood.best.g.shape[1])
        name = f"The slack of {constraint}"
        one, other = 0.0 - one, 0.0 - other
    return [
        f"{name} jumps from {one:.6g} to {other:.6g} between two neighbouring points, as if an output "
        "changed by orders of magnitude: check that the model reads its input correctly."
    ]
