"""Migrations keep a local store readable after its folder has moved, or MLflow has been upgraded."""

import filecmp
import os
import re
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from importlib.resources import files
from pathlib import Path

from vmch.errors import InputError

ARTIFACTS = "mlartifacts"


def follow_move(database: Path) -> None:
    """Mend the absolute addresses that MLflow stores for artifacts, if the folder was moved or copied."""
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        locations = connection.execute("SELECT experiment_id, artifact_location FROM experiments").fetchall()
        for experiment, old in locations:
            match = re.fullmatch(rf"file:.*/{ARTIFACTS}/([0-9a-f]{{12}})", old or "")
            here = match and database.parent / ARTIFACTS / match[1]
            if here and here.as_uri() != old and here.is_dir():
                values = {"old": old, "new": here.as_uri(), "id": experiment}
                for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                    change = f"{column} = replace({column}, :old, :new)"
                    connection.execute(f"UPDATE {table} SET {change} WHERE experiment_id = :id", values)


def upgrade_if_needed(database: Path, uri: str) -> None:
    """Migrate another MLflow version's schema, and keep a copy of the database.

    This must come before MLflow sees the database, since MLflow silently migrates one that lacks a table.
    """
    if not database.is_file():
        return
    with closing(sqlite3.connect(database, timeout=60)) as connection:
        query = "SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'"
        versioned = connection.execute(query).fetchone()
        stored = versioned and connection.execute("SELECT version_num FROM alembic_version").fetchone()
        if not stored or (revision := stored[0]) == _newest_revision():
            return
        backup = _back_up(connection, f"{database}.before-{re.sub(r'[^0-9a-z]', '', revision)}")
    print(f"Upgrading {database} for this MLflow; a copy is kept as {backup.name}", file=sys.stderr)
    command = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", uri]  # -P: no module beside it
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2]
        raise InputError(f"{database} cannot be upgraded ({cause}); if a newer MLflow wrote it, install that")


def _back_up(connection: sqlite3.Connection, name: str) -> Path:
    """Copy a database to this name, or with a number if another file has it. Return the copy."""
    with tempfile.TemporaryDirectory(dir=Path(name).parent) as folder:
        with closing(sqlite3.connect(draft := Path(folder, "copy"))) as copy:
            connection.backup(copy)
        backup, number = Path(name), 1
        while os.path.lexists(backup) and not (
            backup.is_file() and filecmp.cmp(draft, backup, shallow=False)
        ):
            number += 1
            backup = Path(f"{name}-{number}")
        if not backup.exists():
            draft.rename(backup)
    return backup


def _newest_revision() -> str | None:
    from alembic.script import ScriptDirectory

    return ScriptDirectory(str(files("mlflow.store.db_migrations").joinpath(""))).get_current_head()
