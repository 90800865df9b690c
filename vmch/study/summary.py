"""The paper's statistics over the trials of one configuration on one problem."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from vmch.arrays import FloatArray, IntArray
from vmch.core.labels import Labels
from vmch.core.record.history import CHECKPOINTS, equal_steps, hundredths, log_steps
from vmch.problem import best_first, constraint_violations, default_budget, median_row
from vmch.result.summary import BARE
from vmch.study.loss import losses
from vmch.study.timeline import SAME, SOLVED, Timeline, size_of
from vmch.study.trial import Trial
from vmch.suite import CASES, CEC2020, Suite

STATISTICS = ("best", "median", "mean", "worst", "std")
_UNDEFINED = "none (no point had finite values)"


@dataclass(frozen=True)
class Facts:
    """`Facts` are what a summary needs to know of the problem."""

    name: str
    fingerprint: str
    budget: int
    tolerance: float
    maximize: bool
    best_known: float | None
    # Of its suite, if it has one:
    rule: str = ""
    records: int = 0
    protocol_budget: int = 0
    protocol_trials: int = 0

    def in_suite(self, suite: Suite, budget: int) -> "Facts":
        rules = {"protocol_budget": budget, "protocol_trials": int(suite.trials)}
        return replace(self, rule=suite.rule, records=int(suite.records), **rules)  # type: ignore[arg-type]

    @classmethod
    def stored(cls, given: Mapping[str, Any]) -> "Facts":
        """Rebuild stored facts. A study from before there were several suites gets the rules of CEC2020."""
        facts = cls(**given)
        if facts.rule or facts.fingerprint or facts.name not in CASES:
            return facts
        return facts.in_suite(CEC2020, default_budget(CASES[facts.name].dimension))


@dataclass(frozen=True)
class Design:
    """A `Design` is the best solution of a user's own problem, with the trial that found it."""

    key: tuple[float, float]  # lower is better
    trial: int
    answer: Mapping[str, Any]


@dataclass(frozen=True)
class SingleRun:
    """A `SingleRun` is what `study.json` adds for a run of `vmch solve`, in place of a config."""

    file: str  # of the problem, as it was typed
    constants: dict[str, float]  # all of them, as they were used
    arguments: list[str]  # the other words of its command
    stop: str

    @property
    def cut_short(self) -> bool:
        return self.stop in ("interrupted", "blocked", "unsaved")

    @property
    def columns(self) -> dict[str, float]:
        """The constants by the keys that `vmch solve` takes."""
        return {f"constants.{name}": value for name, value in self.constants.items()}

    @classmethod
    def stored(cls, record: Mapping[str, Any]) -> "SingleRun | None":
        """Return the single run in a `study.json`, or None if that is of `vmch run`."""
        return cls(**record["solve"]) if "solve" in record else None


class End(NamedTuple):
    """How one trial ended."""

    seed: int | None
    x: FloatArray
    f: float
    violation: float
    evals: int
    seconds: float


class Sample:
    """A `Sample` holds the finished trials of one configuration on one problem, ordered by number.

    It keeps little of each, since a study has many.
    """

    def __init__(self, facts: Facts) -> None:
        self.facts = facts
        self._finals: dict[int, tuple[float, ...]] = {}
        self._points: dict[int, tuple[int | None, FloatArray]] = {}  # each trial's seed and x
        self._curves: dict[int, FloatArray] = {}
        self._changes: dict[int, FloatArray] = {}  # rows of evaluations, f and violation
        self._traces: dict[str, FloatArray] = {}
        self._log_steps = np.array(log_steps(facts.budget))
        self._log_curves: dict[int, FloatArray] = {}
        self._worst: dict[str, list[float]] = {}  # how far each constraint was off where it was the worst
        self._phases: dict[int, dict[str, dict[str, int]]] = {}
        self._best_trial: tuple[tuple[float, float, int], Trial] | None = None  # of a user's own problem
        self.versions = Counter[tuple[tuple[str, str], ...]]()  # trials for each set of library versions

    @classmethod
    def published(cls, facts: Facts, rows: FloatArray) -> "Sample":
        """Return a sample of other people's trials, from rows of the minimised f and the violation."""
        sample = cls(facts)
        for k, (f, violation) in enumerate(rows.tolist()):
            sample._finals[k] = (sample.sign * f, np.inf if np.isnan(violation) else violation, *[np.nan] * 5)
        return sample

    def add(self, trial: Trial) -> None:
        if trial.trial in self._finals:
            return
        tolerances = np.array(trial.tolerances or self.facts.tolerance)
        missed = constraint_violations(np.array(trial.g), np.array(trial.h), tolerances)
        counts = np.histogram(missed[missed > 0].clip(max=2), [0, 0.01, np.nextafter(1, 2), 2])[0][::-1]
        self._finals[trial.trial] = (trial.f, trial.violation, trial.evals, trial.seconds, *counts.tolist())
        self._points[trial.trial] = trial.seed, np.array(trial.x)
        self._curves[trial.trial] = _curves(trial, trial.history, CHECKPOINTS)
        if trial.log_history:
            self._log_curves[trial.trial] = _curves(trial, trial.log_history, len(self._log_steps))
        if self.facts.rule:
            self._changes[trial.trial] = _changes(trial)
        if trial.violation > 0:
            self._worst.setdefault(_worst_name(trial, missed), []).append(missed.max(initial=0.0))
        key = trial.violation, self.sign * trial.f, trial.trial
        if not self.facts.rule and (self._best_trial is None or key < self._best_trial[0]):
            self._best_trial = key, trial
        if trial.phases:
            self._phases[trial.trial] = trial.phases
        self.versions[tuple(sorted(trial.versions.items()))] += 1
        for name, column in trial.history.items():
            if "/" in name:
                sums = self._traces.setdefault(name, np.zeros((2, CHECKPOINTS)))
                sums[:, : len(column)] += np.nan_to_num(column), np.isfinite(column)

    def first(self, count: int) -> "Sample":
        """Return a sample of the `count` trials with the lowest numbers, with what `statistics` needs."""
        part, numbers = Sample(self.facts), sorted(self._finals)[:count]
        part._finals = {k: self._finals[k] for k in numbers}
        part._curves = {k: self._curves[k] for k in numbers}
        part._log_curves = {k: self._log_curves[k] for k in numbers if k in self._log_curves}
        part._phases = {k: self._phases[k] for k in numbers if k in self._phases}
        part._best_trial = self._best_trial
        return part

    def __len__(self) -> int:
        return len(self._finals)

    def __contains__(self, trial: int) -> bool:
        return trial in self._finals

    @property
    def sign(self) -> float:
        return -1.0 if self.facts.maximize else 1.0

    def finals(self) -> FloatArray:
        """Return rows of f, violation, evaluations, seconds and the three counts of c, from best to worst."""
        rows = np.array([self._finals[k] for k in sorted(self._finals)])
        return rows[best_first(self.sign * rows[:, 0], rows[:, 1])]

    def minimised(self) -> FloatArray:
        """Return rows of (f to minimise, violation), from best to worst."""
        return self.finals()[:, :2] * [self.sign, 1]

    def ends(self) -> dict[int, End]:
        """Return each trial's end, by its number."""
        finals = sorted(self._finals.items())
        return {
            k: End(*self._points[k], f, v, int(evals), seconds) for k, (f, v, evals, seconds, *_) in finals
        }

    def progress(self) -> dict[int, tuple[IntArray, FloatArray, FloatArray]]:
        """Return each trial's steps, and its best f and violation at each. The last step is its end."""
        timeline, found = self.timeline(), {}
        for row, (k, end) in enumerate(self.ends().items()):
            before = timeline.steps < end.evals
            f, violation = self.sign * timeline.f[row, before], timeline.violation[row, before]
            found[k] = (
                np.append(timeline.steps[before], end.evals),
                np.append(f, end.f),
                np.append(violation, end.violation),
            )
        return found

    def loss(self) -> float:
        """Return the mean loss of the trials, which is comparable across problems."""
        (f, violation), best = self.minimised().T, self.facts.best_known
        return float(losses(f, violation, None if best is None else self.sign * best).mean())

    def curves(self) -> FloatArray:
        """Return the best point's f and violation at each hundredth of the budget: shape (trials, 2, 100)."""
        return np.array([self._curves[k] for k in sorted(self._curves)])

    def records(self) -> tuple[list[int], FloatArray]:
        """Return the steps that the suite records, and f and the violation there, with shape (trials, 2, n).

        The steps begin with the first evaluation.
        """
        steps = [1, *equal_steps(self.facts.budget, self.facts.records or CHECKPOINTS)]
        if not self._changes:
            return steps, self.curves()[:, :, [0, *range(CHECKPOINTS)]]
        changes = (self._changes[k] for k in sorted(self._changes))
        return steps, np.array([rows[1:, np.searchsorted(rows[0], steps, "right") - 1] for rows in changes])

    def timeline(self) -> Timeline:
        """Return the progress at each hundredth of the budget, and at logarithmic steps if all have them."""
        steps, values = np.array(hundredths(self.facts.budget)), self.curves()
        if len(self._log_curves) == len(self):
            steps = np.concatenate([steps, self._log_steps])
            values = np.dstack([values, [self._log_curves[k] for k in sorted(self._log_curves)]])
        last = len(steps) - 1 - np.unique(steps[::-1], return_index=True)[1]
        return Timeline(steps[last], self.sign * values[:, 0, last], values[:, 1, last])

    def phases(self) -> dict[str, dict[str, float]]:
        """Return, for each phase, the mean evaluations and improvements of a trial."""
        totals, trials = phase_totals(self._phases[k] for k in sorted(self._phases)), len(self._phases)
        return {name: {key: n / trials for key, n in total.items()} for name, total in totals.items()}

    def design(self) -> "Design | None":
        """Return the best trial's solution on a user's own problem, or None if there is none."""
        if self._best_trial is None or self._best_trial[1].violation == np.inf:
            return None
        key, trial = self._best_trial
        known = {"fun": trial.f, "success": trial.feasible, "variables": trial.variables}
        return Design(key[:2], trial.trial, trial.answer or BARE | known | {"maximize": self.facts.maximize})

    def infeasibility(self) -> str | None:
        """Say which constraints were the worst in the trials that ended infeasible, if any did."""
        ordered = sorted(self._worst.items(), key=lambda item: -len(item[1]))
        parts = [
            f"{name} in {len(amounts)}"
            + (f" (off by up to {max(amounts):.3g})" if name != _UNDEFINED else "")
            for name, amounts in ordered[:3]
        ]
        if len(ordered) > 3:
            parts.append(f"others in {sum(len(amounts) for _, amounts in ordered[3:])}")
        count = sum(map(len, self._worst.values()))
        opening = f"{count} of {len(self)} trials ended infeasible; the worst constraint is"
        return f"{opening} {', '.join(parts)}" if count else None

    def traces(self) -> dict[str, FloatArray]:
        """Return each series of the search, such as `agreement/sf`, as the mean over the trials."""
        with np.errstate(invalid="ignore"):
            return {name: total / count for name, (total, count) in self._traces.items()}

    def statistics(self) -> dict[str, float]:
        """Return the summary's figures by name.

        Best, median and worst are trials, ordered with the feasible first, as the competition has it.
        """
        rows = self.finals()
        median = median_row(rows)
        figures: dict[str, Any] = {}
        with np.errstate(all="ignore"):
            for name, column, middle in zip(("f", "violation"), rows.T, median, strict=False):
                spread = column.std(ddof=1) if np.ptp(column) else 0.0
                values: Sequence[float] = (column[0], middle, column.mean(), column[-1], spread)
                figures |= {f"{name}_{kind}": value for kind, value in zip(STATISTICS, values, strict=True)}
        figures["FR"] = np.mean(rows[:, 1] == 0)
        if not self._curves:  # of a published sample no more is known
            return {name: float(value) for name, value in figures.items()}
        figures["loss"] = self.loss()
        figures |= {"c_large": median[4], "c_medium": median[5], "c_small": median[6]}
        figures |= {"evals_mean": rows[:, 2].mean(), "seconds_mean": rows[:, 3].mean(), "trials": len(rows)}
        timeline = self.timeline()
        feasible = np.where(timeline.violation == 0, timeline.f, np.inf)
        figures["evals_to_feasible"] = timeline.median_hitting_time(feasible < np.inf)
        with np.errstate(invalid="ignore"):
            settled = feasible - feasible[:, -1:] <= SOLVED * size_of(feasible[:, -1:])
        figures["evals_to_settle"] = timeline.median_hitting_time(settled)
        if (known := self.facts.best_known) is not None:
            for kind in ("best", "median", "worst"):
                gap = self.sign * (figures[f"f_{kind}"] - known)
                figures[f"gap_{kind}"] = gap if figures[f"violation_{kind}"] == 0 else np.inf
            relative = timeline.gaps(self.sign * known) / size_of(known)
            figures["digits_median"] = max(-np.log10(max(median_row(np.sort(relative[:, -1])), SAME)), 0.0)
            figures["solved"] = np.mean(relative[:, -1] <= SOLVED)
            figures["evals_to_solve"] = timeline.median_hitting_time(relative <= SOLVED)
        figures |= phase_metrics(self.phases())
        return {name: float(value) for name, value in figures.items()}


def phase_totals(runs: Iterable[Mapping[str, Mapping[str, Any]]]) -> dict[str, Counter[str]]:
    """Add up each phase's evaluations and improvements."""
    totals: dict[str, Counter[str]] = {}
    for name, figures in (item for phases in runs for item in phases.items()):
        totals.setdefault(name, Counter()).update(figures)
    return totals


def phase_metrics(phases: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
    return {f"phase/{name}/{key}": n for name, figures in phases.items() for key, n in figures.items()}


def _curves(trial: Trial, history: dict[str, list[float]], length: int) -> FloatArray:
    curves = np.empty((2, length))
    curves[:] = [[trial.f], [trial.violation]]  # a trial that stopped early keeps its result
    reached = min(len(history["f"]), length - 1)
    curves[:, :reached] = history["f"][:reached], history["violation"][:reached]
    return curves


def _changes(trial: Trial) -> FloatArray:
    columns = [np.array([[0], [np.inf], [np.inf]])]
    histories = trial.log_history, trial.changes or trial.history
    for history, rows in zip(histories, (slice(1), slice(None)), strict=True):
        columns.append(np.array([history.get(key, [])[rows] for key in ("evals", "f", "violation")]))
    return np.hstack([*columns, [[trial.evals], [trial.f], [trial.violation]]])


def _worst_name(trial: Trial, missed: FloatArray) -> str:
    if trial.violation == np.inf or not missed.size:
        return _UNDEFINED
    return trial.worst_constraint or Labels((), (), ()).constraint(int(missed.argmax()), len(trial.g))


def c_text(statistics: dict[str, float]) -> str:
    """Format c: the median trial's constraints violated by more than 1, by 0.01 to 1, and by less."""
    return ",".join(f"{statistics[f'c_{size}']:.0f}" for size in ("large", "medium", "small"))
