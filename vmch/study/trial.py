"""A trial is a pure function of problem, algorithm and seed. Its record is `solution.json`."""

import json
import math
import time
from contextlib import nullcontext
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from vmch.api.solve import solve
from vmch.checkpoint.store import read_evaluations
from vmch.core.search import Algorithm
from vmch.errors import InputError
from vmch.io.files import write_atomically
from vmch.reduction import Reduction
from vmch.study.config.identity import versions
from vmch.study.config.problems import ProblemSource
from vmch.study.warm_up import loading_timed, warm_up

LAYOUT = 1  # of tags, metrics and artifacts; docs/storage.md describes it


class TrialStopped(InputError):
    """A trial was cut short by its surroundings, such as a licence server or a full disk."""


@dataclass(frozen=True)
class Trial:
    """A finished trial is stored as this record."""

    trial: int
    seed: int | None  # `vmch solve` may have none
    x: list[float]
    f: float
    violation: float
    feasible: bool
    evals: int
    seconds: float
    stop: str
    message: str
    variables: dict[str, float | str]
    g: list[float]
    h: list[float]
    history: dict[str, list[float]]
    # A stored trial may lack these.
    log_history: dict[str, list[float]] = field(default_factory=dict)
    worst_constraint: str | None = None
    versions: dict[str, str] = field(default_factory=dict)
    phases: dict[str, dict[str, int]] = field(default_factory=dict)
    failures: int = 0
    precision: float | None = None
    f_error: float | None = None  # with noise
    changes: dict[str, list[float]] = field(default_factory=dict)  # for a suite with many records
    tolerances: list[float] | None = None  # of each equality
    answer: dict[str, Any] | None = None  # for a user's own problem

    @classmethod
    def of(cls, result: Any, trial: int, seed: int | None, seconds: float, with_answer: bool) -> "Trial":
        """Return the record of a result of `solve`."""
        return cls(
            trial=trial,
            seed=seed,
            x=result.x.tolist(),
            f=result.fun,
            violation=result.violation,
            feasible=bool(result.success),
            evals=result.nfev,
            seconds=seconds,
            stop=result.stop,
            message=result.message,
            variables={name: v if isinstance(v, float) else str(v) for name, v in result.variables.items()},
            g=result.g.tolist(),
            h=result.h.tolist(),
            history={name: column.tolist() for name, column in result.history.items()},
            log_history={name: column.tolist() for name, column in result.log_history.items()},
            changes={name: column.tolist() for name, column in result.get("changes", {}).items()},
            worst_constraint=result.worst_constraint,
            versions=versions(),
            phases={  # a gain is in one problem's units, so a study does not add them up
                name: {key: n for key, n in figures.items() if key != "gain"}
                for name, figures in result.phases.items()
            },
            failures=result.nfail,
            precision=result.precision,
            f_error=result.fun_error,
            tolerances=result.tolerances.tolist(),
            answer=result.answer() if with_answer else None,
        )

    def to_json(self) -> bytes:
        """Return strict JSON, a key to a line. A value that is not finite becomes "inf", "-inf" or "nan"."""
        lines = (
            f" {json.dumps(key)}: {json.dumps(_strict(value), ensure_ascii=False)}"
            for key, value in {"layout": LAYOUT, **vars(self)}.items()
        )
        return ("{\n" + ",\n".join(lines) + "\n}\n").encode()

    @classmethod
    def from_json(cls, content: bytes) -> "Trial":
        stored = json.loads(content)
        require_readable(stored["layout"])
        values = {each.name: stored[each.name] for each in fields(cls) if each.name in stored}
        for key in values.keys() & {"x", "f", "violation", "g", "h", "history", "log_history", "changes"}:
            values[key] = _numbers(values[key])
        return cls(**values)


def require_readable(layout: int) -> None:
    if layout > LAYOUT:
        raise InputError(f"this study was stored by a newer vmch (layout {layout}); upgrade to open it")


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_strict(each) for each in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _numbers(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _numbers(each) for key, each in value.items()}
    if isinstance(value, list):
        if str not in set(map(type, value)):  # as is usual, and a report reads millions
            return value
        return [float(each) if isinstance(each, str) else each for each in value]
    return float(value)


def trial_seed(seed: int, trial: int) -> int:
    """Return a trial's seed. Studies with neighbouring seeds share none, and 53 bits survive JSON."""
    return int(np.random.SeedSequence([seed, trial]).generate_state(1, np.uint64)[0] >> np.uint64(11))


@dataclass(frozen=True)
class TrialPlan:
    """A plan holds what the trials of one configuration on one problem share."""

    problem: ProblemSource
    algorithm: Algorithm
    reduction: Reduction
    seed: int
    max_evals: int | None
    tolerance: float | None
    spool: Path
    options: dict[str, Any] = field(default_factory=dict)  # of `solve`
    checkpoints: Path | None = None  # their folder

    def run(self, trial: int) -> None:
        """Run one trial, and write its record to disk, where it outlives a kill or a lost tracking server."""
        problem = self.problem.load()
        seed = trial_seed(self.seed, trial)
        loading = list[float]()
        warm_up()
        checkpoint = self.checkpoints and self.checkpoints / f"{trial}.vmch"
        earlier = 0.0  # seconds, before the trial was interrupted
        if checkpoint and checkpoint.exists():
            earlier = float(read_evaluations(checkpoint).seconds.sum())
        # A user's model has the threads that the user set. A benchmark's results must not vary with them.
        threads = nullcontext() if self.problem.fingerprint else threadpool_limits(1)
        with threads, loading_timed(loading.append):
            start = time.perf_counter()
            result = solve(
                problem,
                self.algorithm,
                vrs=self.reduction,
                seed=seed,
                max_evals=self.max_evals,
                tolerance=self.tolerance,
                checkpoint=checkpoint,
                verify=bool(self.problem.fingerprint),  # a user's model may read data that no key covers
                **self.options,
            )
            elapsed = time.perf_counter() - start
        seconds = earlier + max(elapsed - sum(loading), 0.0)
        if result.stop == "interrupted":  # half a trial is no trial
            raise KeyboardInterrupt(result.message)
        if result.stop in ("blocked", "unsaved"):
            raise TrialStopped(f"{result.message}\nMend that, and run the command again to go on.")
        record = Trial.of(result, trial, seed, seconds, with_answer=bool(self.problem.file))
        try:
            write_atomically(self.spool / f"{trial}.json", record.to_json())
        except OSError as error:
            advice = "make room, and run the command again"
            raise TrialStopped(f"{self.spool} cannot be written ({error.strerror}); {advice}") from None
