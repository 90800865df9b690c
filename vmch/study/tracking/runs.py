"""One configuration on one problem has a parent run with the summary, and a child run for each trial."""

import json
import math
import re
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import asdict, replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from vmch.core.record.history import hundredths, log_steps
from vmch.io.files import distinct_names
from vmch.io.text import shortened
from vmch.study.config.identity import versions
from vmch.study.summary import Facts, Sample, c_text, phase_metrics
from vmch.study.tracking.plots import convergence_png
from vmch.study.tracking.store import LostArtifact, Store
from vmch.study.tracking.views import COLOURS
from vmch.study.trial import LAYOUT, Trial, require_readable

if TYPE_CHECKING:
    from mlflow.entities import Metric, Run

MAX_TEXT_LENGTH = 250  # of a parameter or a tag; artifacts hold the whole
_MAX_DESIGN_VALUES = 200  # of each kind; solution.json holds them all
_EVERY = {"curve": 5, "trace": 10}  # checkpoints between logged points; solution.json holds them all


def newest_parent(store: Store, key: str) -> "Run | None":
    """Return the newest parent run with this key, if any. A fresh run supersedes the earlier ones."""
    parent = next(store.runs(kind="summary", key=key), None)
    if parent is not None:
        require_readable(int(parent.data.tags["vmch.layout"]))
    return parent


def create_parent(store: Store, name: str, key: str, owner: str) -> "Run":
    tags = {"vmch.kind": "summary", "vmch.key": key, "vmch.owner": owner, "vmch.layout": str(LAYOUT)}
    # Left to itself, MLflow draws runs in random colours, at times two of them in one.
    colours = (run.data.tags.get("mlflow.runColor") for run in store.runs(kind="summary", limit=1))
    last = next((COLOURS.index(colour) for colour in colours if colour in COLOURS), -1)
    tags["mlflow.runColor"] = COLOURS[(last + 1) % len(COLOURS)]
    tags |= _version_tags(versions())
    return store.client.create_run(store.experiment_id, tags=tags, run_name=_cut(name))


def log_tags(store: Store, run_id: str, tags: Mapping[str, str]) -> None:
    from mlflow.entities import RunTag

    store.client.log_batch(run_id, tags=[RunTag(*tag) for tag in tags.items()])


def rename(store: Store, run_id: str, name: str) -> None:
    """Rename a parent run and its trials."""
    store.client.update_run(run_id, name=_cut(name))
    for number, child in finished_trials(store, run_id).items():
        store.client.update_run(child.info.run_id, name=f"{_cut(name)} #{number}")


def log_parameters(store: Store, run_id: str, values: Mapping[str, Any]) -> None:
    """Log a run's parameters, but for the names of classes."""
    from mlflow.entities import Param

    params = [
        Param(_name(key), _cut(value)) for key, value in values.items() if not key.endswith("._target_")
    ]
    for start in range(0, len(params), 100):
        store.client.log_batch(run_id, params=params[start : start + 100])


def log_record(store: Store, run_id: str, facts: Facts, settings: Mapping[str, Any], **more: Any) -> None:
    """Write the `study.json` that reports read."""
    record = {
        "layout": LAYOUT,
        "problem": asdict(facts),
        "settings": settings,
        "versions": versions(),
        **more,
    }
    store.write_artifact(run_id, "study.json", json.dumps(record, indent=1, default=repr).encode())


def log_design(store: Store, run_id: str, answer: Mapping[str, Any]) -> None:
    """Log an answer's numbers as metrics, which the UI can plot across runs, and its choices as tags."""
    from mlflow.entities import RunTag

    values: dict[str, Any] = {}
    for kind in ("variables", "outputs", "definitions"):
        own = dict(list(answer[kind].items())[:_MAX_DESIGN_VALUES])
        values |= {
            f"{kind}/{name}": each for name, each in zip(distinct_names(list(own)), own.values(), strict=True)
        }
    numbers = {key: value for key, value in values.items() if isinstance(value, int | float)}
    tags = [RunTag(key, _cut(value)) for key, value in values.items() if isinstance(value, str)]
    store.client.log_batch(run_id, metrics=list(_metrics(numbers, answer["nfev"])), tags=tags)


def log_provenance(store: Store, run_id: str, artifacts: Mapping[str, bytes]) -> None:
    """Log what it takes to run a parent again. The tag, which says that it is whole, comes last."""
    for name, content in artifacts.items():
        store.write_artifact(run_id, name, content)
    store.client.set_tag(run_id, "vmch.provenance", "1")


def mark_used(
    store: Store, run_id: str, sources: Mapping[str, str], label: str | None = None, name: str = ""
) -> None:
    """Record that the run belongs to the current code, even if an undone edit left nothing to run.

    A label replaces the run's earlier one, and its name.
    """
    tags = {"vmch.used": str(int(time.time() * 1000)), "vmch.sources": json.dumps(sources)}
    if label:
        tags["vmch.label"] = label
        store.client.update_run(run_id, name=_cut(name))
    log_tags(store, run_id, tags)


def require_artifacts(store: Store, parent: "Run") -> None:
    """Stop if neither a parent's record nor any of its trials can be read.

    The cause is then a moved folder or an absent disk, and running the trials again would delete their runs.
    """
    children = finished_trials(store, parent.info.run_id).values()
    for run, name in [(parent, "study.json"), *((child, "solution.json") for child in children)]:
        with suppress(LostArtifact):
            store.read_artifact(run, name)
            return
    if children:
        raise store.artifacts_gone(parent.info.artifact_uri.rsplit("/", 2)[0])


def finished_trials(store: Store, parent_id: str, *, tidy: bool = False) -> "dict[int, Run]":
    """Return a parent's FINISHED children by trial number. That status is set last.

    `tidy` removes those that are half logged, and duplicates.
    """
    finished: dict[int, Run] = {}
    for child in list(store.runs(kind="trial", parent=parent_id)):
        number = int(child.data.tags["vmch.trial"])
        if child.info.status == "FINISHED" and number not in finished:
            finished[number] = child
        elif tidy:
            store.client.set_terminated(child.info.run_id, "KILLED")
            store.client.delete_run(child.info.run_id)
    return finished


def all_finished_trials(store: Store) -> "dict[str, dict[int, Run]] | None":
    """Return `finished_trials` for every parent at once, or None unless the store is a SQLite file.

    MLflow's search loads each run's metrics, parameters and tags, which takes most of a large report's time.
    These runs have only what `read_trial` needs.
    """
    if store.database is None:
        return None
    query = """
        SELECT parent.value, number.value, runs.run_uuid, runs.name, runs.artifact_uri FROM runs
        JOIN tags AS parent ON parent.run_uuid = runs.run_uuid AND parent.key = 'vmch.parent'
        JOIN tags AS number ON number.run_uuid = runs.run_uuid AND number.key = 'vmch.trial'
        WHERE experiment_id = ? AND status = 'FINISHED' AND lifecycle_stage = 'active'
        ORDER BY start_time DESC, runs.run_uuid"""
    found: dict[str, dict[int, Any]] = {}
    with closing(sqlite3.connect(f"{store.database.as_uri()}?mode=ro", timeout=60, uri=True)) as connection:
        for parent, number, run_id, name, artifacts in connection.execute(query, [int(store.experiment_id)]):
            info = SimpleNamespace(run_id=run_id, run_name=name, artifact_uri=artifacts)
            found.setdefault(parent, {}).setdefault(int(number), SimpleNamespace(info=info))
    return found


def read_trial(store: Store, child: "Run", parent: "Run | None" = None) -> Trial:
    """Read a child's trial. One that names no versions of libraries gets those of its parent."""
    try:
        trial = Trial.from_json(store.read_artifact(child, "solution.json"))
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
        raise LostArtifact(f"solution.json of run {child.info.run_name!r} is damaged") from None
    if trial.versions or parent is None:
        return trial
    tags = sorted(parent.data.tags.items())
    return replace(trial, versions={key[8:]: value for key, value in tags if key.startswith("version.")})


def log_trial(store: Store, parent: "Run", label: str, problem: str, trial: Trial) -> None:
    """Log a trial as a child run, and mark it FINISHED last."""
    from mlflow.entities import Param

    tags = {"vmch.kind": "trial", "vmch.trial": str(trial.trial), "vmch.layout": str(LAYOUT)}
    tags |= {"vmch.parent": parent.info.run_id, "mlflow.parentRunId": parent.info.run_id}
    tags |= _version_tags(trial.versions)
    name = f"{parent.info.run_name} #{trial.trial}"
    start = int((time.time() - trial.seconds) * 1000)
    run_id = store.client.create_run(store.experiment_id, start, tags, name).info.run_id
    values = {"problem": problem, "config": label, "trial": trial.trial, "seed": trial.seed}
    params = [Param(key, _cut(value)) for key, value in values.items()]
    store.client.log_batch(run_id, metrics=list(_trial_metrics(trial)), params=params)
    store.write_artifact(run_id, "solution.json", trial.to_json())
    store.client.set_terminated(run_id)


def log_summary(store: Store, parent: "Run", sample: Sample) -> None:
    """Log a sample's statistics, median curves and plot to its parent run.

    A statistic's step is a number of trials, the first so many: MLflow cannot chart a single point.
    """
    from mlflow.entities import RunTag

    statistics = sample.statistics()
    run_id = parent.info.run_id
    curves = sample.timeline().medians(sample.sign, sample.facts.best_known)
    if parent.data.metrics:  # they were of fewer trials
        store.forget_metrics(run_id, [_name(key) for key in (*statistics, *curves)])
    budget = sample.facts.budget
    metrics = list(_metrics(statistics, len(sample)))
    for count in {1, (len(sample) + 1) // 2} - {len(sample)}:
        partial = sample.first(count).statistics()
        metrics += _metrics(
            {k: partial[k] for k in partial if math.isfinite(statistics.get(k, math.nan))}, count
        )
    shown = {*log_steps(budget), *hundredths(budget)[_EVERY["curve"] - 1 :: _EVERY["curve"]]}
    for name, series in curves.items():
        metrics += [point for at in series if at in shown for point in _metrics({name: series[at]}, at)]
    # MLflow shows a metric to four digits, and a tag whole.
    tags = [RunTag("c", c_text(statistics)), RunTag("median", f"{statistics['f_median']:.10g}")]
    store.client.log_batch(run_id, metrics=metrics, tags=tags)
    store.write_artifact(run_id, "convergence.png", convergence_png(sample))


def is_summarised(parent: "Run", trials: int) -> bool:
    return parent.data.metrics.get("trials") == trials and "curve/feasible" in parent.data.metrics


def _version_tags(found: Mapping[str, str]) -> dict[str, str]:
    return {f"version.{library}": version for library, version in found.items()}


def _trial_metrics(trial: Trial) -> "Iterator[Metric]":
    """Yield a trial's metrics by evaluations, so that the last point of `f` and `violation` is the result."""
    steps = trial.history["evals"]
    for name, column in trial.history.items():
        every = _EVERY["trace" if "/" in name else "curve"]
        rows = [] if name == "evals" else [*range(every - 1, len(steps), every), 0][: len(steps)]
        for step, value in {steps[k]: column[k] for k in rows}.items():
            if "/" in name or step < trial.evals:
                yield from _metrics({name: value}, int(step))
    final = {"f": trial.f, "violation": trial.violation, "feasible": trial.feasible, "evals": trial.evals}
    yield from _metrics(final | {"seconds": trial.seconds} | phase_metrics(trial.phases), trial.evals)


def _metrics(values: Mapping[str, float], step: int) -> "Iterator[Metric]":
    """Return the finite values as metrics. NaN breaks MLflow's run page, and infinity its charts."""
    from mlflow.entities import Metric

    now = int(time.time() * 1000)
    finite = {key: value for key, value in values.items() if math.isfinite(value)}
    return (Metric(_name(key), float(value), now, step) for key, value in finite.items())


def _name(key: str) -> str:
    return re.sub(r"[^\w\-. /]", "_", key)[:MAX_TEXT_LENGTH]


def _cut(value: Any) -> str:
    return shortened(str(value), MAX_TEXT_LENGTH)
