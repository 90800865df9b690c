"""Opening a study in an MLflow store safely, searching its runs, and reading their artifacts."""

import logging
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

from filelock import FileLock

from vmch.errors import InputError, SettingError, suggest
from vmch.study.config.identity import Fingerprint
from vmch.study.config.secrets import without_password
from vmch.study.tracking.migration import ARTIFACTS, follow_move, upgrade_if_needed
from vmch.study.tracking.views import EXPERIMENT_TAGS, missing_tags

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

DATABASE = "mlflow.db"
MLFLOW_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # a blind retry could create a run twice
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}


class StoreError(InputError):
    """The store cannot be reached or written. No job can go on."""


def resolve_uri(uri: object = None) -> str:
    """Return the given URI, else MLFLOW_TRACKING_URI, else SQLite in the working folder.

    A path is made absolute.
    """
    text = str(uri or os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{DATABASE}")
    if text.endswith((".db", ".sqlite")) and "://" not in text:
        text = f"sqlite:///{text}"
    if text.startswith("file:") or ("://" not in text and text != "databricks"):
        raise SettingError(
            "tracking.uri" if uri else "MLFLOW_TRACKING_URI",
            f"must be sqlite:///FILE, a database or http(s)://SERVER, not {text!r}",
        )
    if not text.startswith("sqlite:///"):
        return text
    path, mark, query = text.removeprefix("sqlite:///").partition("?")
    absolute = Path(unquote(path)).expanduser().absolute().as_posix()
    return f"sqlite:///{absolute.replace('%', '%25').replace('?', '%3F')}{mark}{query}"


def database_file(uri: str) -> Path | None:
    if not uri.startswith("sqlite:///"):
        return None
    return Path(unquote(uri.removeprefix("sqlite:///").partition("?")[0]))


def _local_folder(location: str) -> Path | None:
    """Return the folder that an address of artifacts names, or None if a server holds them."""
    if location.startswith("file:"):
        return Path(url2pathname(urlparse(location).path))
    return Path(location) if Path(location).is_absolute() else None


class LostArtifact(InputError):
    """One run's file is missing or damaged. The store and its other runs can be used."""


class Store:
    """A `Store` gives access to one study, which is an experiment in an MLflow store."""

    client: "MlflowClient"
    experiment_id: str

    def __init__(self, uri: str, study: str) -> None:
        self.uri, self.study, self.database = uri, study, database_file(uri)

    def open(self, create: bool = False) -> "Store":
        with self.connecting(create):
            self.experiment_id = self._experiment(create)
        return self

    @contextmanager
    def connecting(self, create: bool = False) -> Iterator[None]:
        """Connect to the store, and hold a lock on a local one inside the block.

        Without it, parallel jobs would race on SQLite's migrations and on creating the experiment.
        """
        if self.database and not create and not self.database.is_file():
            raise InputError(f"{self.database} does not exist; run this where the study ran, or give --uri")
        try:
            if self.database and create:
                self.database.parent.mkdir(parents=True, exist_ok=True)
            writable = self.database and os.access(self.database.parent, os.W_OK)
            with FileLock(f"{self.database}.lock") if writable else nullcontext():
                self.client = _client(self.uri)
                if self.database:
                    follow_move(self.database)
                yield
        except InputError:
            raise
        except Exception as error:  # MLflow passes on its drivers' many kinds
            raise self.failure(error) from error

    def failure(self, error: BaseException) -> StoreError:
        cause = " ".join(str(error).partition("[SQL:")[0].split())[:400] or type(error).__name__
        return StoreError(without_password(f"the tracking store {self.uri} cannot be used: {cause}"))

    def studies(self) -> list[Any]:
        return [each for each in self.client.search_experiments() if each.name != "Default"]

    def runs(self, status: str | None = None, limit: int | None = None, **tags: str) -> "Iterator[Run]":
        """Yield the runs with these `vmch.` tags, newest first. The values must never be a user's text."""
        terms = [f"tags.`vmch.{name}` = '{value}'" for name, value in tags.items()]
        terms += [f"attributes.status = '{status}'"] if status else []
        token = None
        while True:
            page = self.client.search_runs(
                [self.experiment_id], " and ".join(terms), max_results=limit or 500, page_token=token
            )
            yield from page
            if limit or not (token := page.token):
                return

    def read_artifact(self, run: "Run", name: str) -> bytes:
        location, run_id = urlparse(run.info.artifact_uri), run.info.run_id
        try:
            if location.scheme == "file":
                return Path(url2pathname(location.path), name).read_bytes()
            with tempfile.TemporaryDirectory() as folder:
                return Path(self.client.download_artifacts(run_id, name, folder)).read_bytes()
        except Exception as error:  # a server's answer does not say whether it or the file is at fault
            local = location.scheme == "file"
            if not local and any(each.path == name for each in self.client.list_artifacts(run_id)):
                raise
            state = "is missing" if not local or isinstance(error, FileNotFoundError) else "cannot be read"
            raise LostArtifact(f"{name} of run {run.info.run_name!r} {state}") from None

    def require_artifacts(self) -> None:
        """Stop if the study has trials, and the folder of all its artifacts is gone."""
        location = self.client.get_experiment(self.experiment_id).artifact_location
        folder = _local_folder(location)
        if folder and not folder.is_dir() and any(self.runs("FINISHED", limit=1, kind="trial")):
            raise self.artifacts_gone(location)

    def artifacts_gone(self, location: str) -> InputError:
        place = _local_folder(location) or without_password(location)
        remedy = "Put them back there, or link that path to them"
        if self.database:
            remedy = f"Put the folder {ARTIFACTS} back beside {self.database}"
        return InputError(
            f"the artifacts of study {self.study!r} were in {place}, and cannot be read there now. "
            f"Nothing was deleted. {remedy}; or pass fresh=true to run the trials again"
        )

    def first_content(self, fingerprint: Fingerprint) -> Fingerprint:
        """Return the fingerprint with the `content` that the study first saw for its `meaning`.

        That way, editing a comment starts no new work.
        """
        if fingerprint == Fingerprint.of([]):
            return fingerprint
        key = f"mlflow.vmch.content.{fingerprint.meaning}"  # the UI hides tags of this prefix
        if (content := self.client.get_experiment(self.experiment_id).tags.get(key)) is None:
            self.client.set_experiment_tag(self.experiment_id, key, content := fingerprint.content)
        return replace(fingerprint, content=content)

    def add_views(self, experiment: Any) -> None:
        """Add vmch's views to a study that was made without them. Views that the user has saved stay."""
        for key, value in missing_tags(experiment.tags).items():
            self.client.set_experiment_tag(experiment.experiment_id, key, value)

    def forget_metrics(self, run_id: str, names: list[str]) -> None:
        """Delete a run's series from the database, since MLflow's API can only add. A server keeps them."""
        if self.uri.startswith(("http", "databricks")):
            return
        import sqlalchemy as sql

        engine = sql.create_engine(self.uri, poolclass=sql.NullPool)
        with engine.begin() as connection:
            for name in ("metrics", "latest_metrics"):
                table = sql.table(name, sql.column("run_uuid"), sql.column("key"))
                connection.execute(table.delete().where(table.c.run_uuid == run_id, table.c.key.in_(names)))

    def write_artifact(self, run_id: str, name: str, content: bytes) -> None:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, name).write_bytes(content)
            self.client.log_artifact(run_id, str(Path(folder, name)))

    def _experiment(self, create: bool) -> str:
        found: Any = self.client.get_experiment_by_name(self.study)
        if found is None and create:
            beside = self.database and (self.database.parent / ARTIFACTS / uuid.uuid4().hex[:12]).as_uri()
            try:
                return self.client.create_experiment(self.study, beside or None, EXPERIMENT_TAGS)
            except Exception:  # a job on another machine may have been first
                if (found := self.client.get_experiment_by_name(self.study)) is None:
                    raise
        if found is None:
            names = [each.name for each in self.studies()]
            known = f"it has {', '.join(names)}" if names else "it has none"
            where = without_password(self.uri)
            raise InputError(f"no study {self.study!r} in {where}{suggest(self.study, names)}; {known}")
        if found.lifecycle_stage != "active":
            raise InputError(
                f"study {self.study!r} was deleted in MLflow; restore it there or choose another name"
            )
        if create:
            self.add_views(found)
        return found.experiment_id


@cache
def _client(uri: str) -> "MlflowClient":
    for name, value in MLFLOW_DEFAULTS.items():
        os.environ.setdefault(name, value)
    from mlflow import MlflowClient

    for chatty in ("mlflow", "alembic"):
        # Each logs a traceback for an error that it also raises.
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    if database := database_file(uri):
        upgrade_if_needed(database, uri)
    return MlflowClient(uri)
