"""A run is read back here by its identifier: its config, its provenance and its trials."""

import json
import re
import zipfile
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from vmch.errors import InputError
from vmch.study.config.naming import Settings
from vmch.study.config.secrets import without_password
from vmch.study.summary import Facts, Sample, SingleRun
from vmch.study.tracking import provenance
from vmch.study.tracking.provenance import Provenance
from vmch.study.tracking.runs import finished_trials, read_trial
from vmch.study.tracking.store import LostArtifact, Store, resolve_uri
from vmch.study.trial import Trial, require_readable

if TYPE_CHECKING:
    from mlflow.entities import Run


@dataclass(frozen=True)
class StoredRun:
    """A parent run with all its finished trials, or one trial with what its parent recorded."""

    store: Store
    name: str
    parent: "Run"
    settings: Settings
    facts: Facts
    trials: dict[int, Trial]
    provenance: Provenance | None  # an earlier release recorded none
    single: SingleRun | None  # if `vmch solve` made it

    @classmethod
    def read(cls, run_id: str, uri: str | None) -> "StoredRun":
        store, run = _found(run_id, uri)
        tags = run.data.tags
        require_readable(int(tags["vmch.layout"]))
        parent = store.client.get_run(tags["vmch.parent"]) if tags["vmch.kind"] == "trial" else run
        children = (
            finished_trials(store, run.info.run_id) if parent is run else {int(tags["vmch.trial"]): run}
        )
        if not children or any(child.info.status != "FINISHED" for child in children.values()):
            raise InputError(f"run {run.info.run_name!r} has no finished trial")
        trials = {number: read_trial(store, children[number], parent) for number in sorted(children)}
        try:
            record = json.loads(store.read_artifact(parent, "study.json"))
            settings, facts = record["settings"], Facts.stored(record["problem"])
            single = SingleRun.stored(record)
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            raise LostArtifact(f"study.json of run {parent.info.run_name!r} is damaged") from None
        return cls(
            store, run.info.run_name, parent, settings, facts, trials, _provenance(store, parent), single
        )

    @property
    def versions(self) -> dict[str, str]:
        """The versions of all recorded packages, with those of the first trial where it has its own."""
        return (self.provenance.packages if self.provenance else {}) | next(
            iter(self.trials.values())
        ).versions

    def sample(self) -> Sample:
        sample = Sample(self.facts)
        for trial in self.trials.values():
            sample.add(trial)
        return sample

    def sources(self) -> dict[str, bytes]:
        """Return the stored contents of the user's files, by their names in the archive."""
        if not (self.provenance and self.provenance.files):
            return {}
        try:
            return provenance.stored_files(self.store.read_artifact(self.parent, provenance.SOURCES))
        except zipfile.BadZipFile:
            raise LostArtifact(f"{provenance.SOURCES} of run {self.name!r} is damaged") from None


def same_result(first: Trial, second: Trial) -> bool:
    """Return whether two trials ended at the same point with the same values, after as many evaluations."""
    ends = [repr((each.x, each.f, each.violation, each.evals)) for each in (first, second)]
    return ends[0] == ends[1]  # as text, so that NaN equals itself


def _found(run_id: str, uri: str | None) -> tuple[Store, Any]:
    """Return the run, and the store of its study."""
    from mlflow.exceptions import MlflowException

    if not re.fullmatch(r"[0-9a-f]{32}", run_id.lower()):
        raise InputError(
            f"{run_id!r} is no run ID. That has 32 hexadecimal digits, and is on the run's page in "
            "`vmch ui`, and in the report's runs.csv"
        )
    store = Store(resolve_uri(uri), "")
    with store.connecting():
        try:
            run = store.client.get_run(run_id.lower())
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            raise InputError(f"no run {run_id} in {without_password(store.uri)}; is --uri missing?") from None
        store.experiment_id = run.info.experiment_id
        store.study = store.client.get_experiment(store.experiment_id).name
    if run.data.tags.get("vmch.kind") not in ("summary", "trial"):
        raise InputError(f"run {run.info.run_name!r} was not made by `vmch run`")
    return store, run


def _provenance(store: Store, parent: "Run") -> Provenance | None:
    if "vmch.provenance" not in parent.data.tags:
        return None
    try:
        return Provenance.from_json(store.read_artifact(parent, provenance.RECORD))
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
        raise LostArtifact(f"{provenance.RECORD} of run {parent.info.run_name!r} is damaged") from None
