"""The copy that is kept before a migration takes no other file's place."""

import sqlite3
from contextlib import closing
from pathlib import Path

from alembic import command
from mlflow.store.db.utils import _get_alembic_config

from vmch.study.tracking.migration import upgrade_if_needed


def revision_of(file):
    with closing(sqlite3.connect(file)) as database:
        return database.execute("SELECT version_num FROM alembic_version").fetchone()[0]


def test_a_backup_gets_a_number_if_its_name_is_taken(workspace):
    uri = f"sqlite:///{workspace.database}"
    command.downgrade(_get_alembic_config(uri), "-1")
    older = revision_of(workspace.database)
    workspace.write(name := f"mlflow.db.before-{older}", "my own")
    workspace.write("mlflow.py", "raise SystemExit('a module beside the store ran')")
    upgrade_if_needed(workspace.database, uri)
    assert Path(name).read_text() == "my own"
    assert revision_of(f"{name}-2") == older != revision_of(workspace.database)
