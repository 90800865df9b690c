"""A study in an MLflow store: opening it safely, searching it whole, and reading its artifacts."""

import logging
import os
import re
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

from filelock import FileLock

from vmch.errors import InputError, SettingError, suggest
from vmch.study.migration import ARTIFACTS, follow_move, upgrade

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
    """The given URI, else MLFLOW_TRACKING_URI, else SQLite in the working folder. A path is made absolute."""
    text = str(uri or os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{DATABASE}")
    if text.endswith((".db", ".sqlite")) and "://" not in text:
        text = f"sqlite:///{text}"
    if text.startswith("file:") or ("://" not in text and text != "databricks"):
        raise SettingError(
            "tracking.uri", f"must be sqlite:///FILE, a database or http(s)://SERVER, not {text!r}"
        )
    if not text.startswith("sqlite:///"):
        return text
    path, mark, query = text.removeprefix("sqlite:///").partition("?")
    absolute = Path(unquote(path)).expanduser().absolute().as_posix()
    return f"sqlite:///{absolute.replace('%', '%25').replace('?', '%3F')}{mark}{query}"


def database_file(uri: str) -> Path | None:
    return (
        Path(unquote(uri.removeprefix("sqlite:///").partition("?")[0]))
        if uri.startswith("sqlite:///")
        else None
    )


def without_password(text: str) -> str:
    return re.sub(r"(://[^/@\s:]*):[^@\s]*@", r"\1:***@", text)


class Store:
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
        """Parallel jobs would race on SQLite's migrations and on creating the experiment, hence the lock."""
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

    def runs(self, status: str | None = None, **tags: str) -> "Iterator[Run]":
        """Every run with these `vmch.` tags, newest first. The values are ours, never a user's text."""
        terms = [f"tags.`vmch.{name}` = '{value}'" for name, value in tags.items()]
        terms += [f"attributes.status = '{status}'"] if status else []
        token = None
        while True:
            page = self.client.search_runs(
                [self.experiment_id], " and ".join(terms), max_results=500, page_token=token
            )
            yield from page
            if not (token := page.token):
                return

    def read_artifact(self, run: "Run", name: str) -> bytes:
        location = urlparse(run.info.artifact_uri)
        if location.scheme == "file":
            return Path(url2pathname(location.path), name).read_bytes()
        with tempfile.TemporaryDirectory() as folder:
            return Path(self.client.download_artifacts(run.info.run_id, name, folder)).read_bytes()

    def write_artifact(self, run_id: str, name: str, content: bytes) -> None:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, name).write_bytes(content)
            self.client.log_artifact(run_id, str(Path(folder, name)))

    def _experiment(self, create: bool) -> str:
        found: Any = self.client.get_experiment_by_name(self.study)
        if found is None and create:
            beside = self.database and (self.database.parent / ARTIFACTS / uuid.uuid4().hex[:12]).as_uri()
            try:  # the tag makes the UI open on the table of runs
                tags = {"mlflow.experimentKind": "custom_model_development"}
                return self.client.create_experiment(self.study, beside or None, tags)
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
        return found.experiment_id


@cache
def _client(uri: str) -> "MlflowClient":
    for name, value in MLFLOW_DEFAULTS.items():
        os.environ.setdefault(name, value)
    from mlflow import MlflowClient

    for chatty in ("mlflow", "alembic"):
        logging.getLogger(chatty).setLevel(
            logging.CRITICAL
        )  # it logs a traceback for an error that it also raises
    try:
        return MlflowClient(uri)
    except Exception as error:
        if not (database := database_file(uri)) or "out-of-date database schema" not in str(error):
            raise
    upgrade(database, uri)
    return MlflowClient(uri)
