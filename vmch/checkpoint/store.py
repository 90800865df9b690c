"""A checkpoint is an SQLite file of settings and evaluations. docs/checkpoints.md describes the format."""

import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any, cast

import numpy as np

from vmch.arrays import FloatArray, IntArray
from vmch.checkpoint.evaluations import Evaluations
from vmch.checkpoint.settings import Settings
from vmch.errors import InputError
from vmch.io.files import replacing
from vmch.io.systems import duplicate
from vmch.problem import Values

FORMAT = 2
APPLICATION = int.from_bytes(b"vmch")
_BLOCKS_AT_ONCE = 64  # while they are read, the run cannot write
# A commit ends by deleting the journal, which only EXTRA puts on disk; and macOS's plain fsync does not wait.
_DURABLE = "PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON;"
_BLOCK_ROWS = 10_000  # of a log that is written whole
_IMPORTED = "imported_"  # begins the names of the tables of imported points
_COLUMNS = (
    "search INTEGER, phase TEXT, reason TEXT, number BLOB, x BLOB, f BLOB, g BLOB, h BLOB, seconds BLOB"
)
_SCHEMA = f"""
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE searches (search INTEGER PRIMARY KEY, budget INTEGER, random TEXT, version TEXT);
CREATE TABLE evaluations ({_COLUMNS});
"""


@dataclass(frozen=True)
class Block:
    """A `Block` is one write of a phase's evaluations. All succeeded, or all failed for one reason."""

    phase: str
    reason: str | None
    number: IntArray
    x: FloatArray
    values: Values
    seconds: FloatArray
    outputs: Sequence[dict[str, float] | None] = ()  # of each point, if they have names


@dataclass(frozen=True)
class SearchStart:
    """A `SearchStart` records the budget and the random state with which a search began."""

    search: int
    budget: int
    random: dict[str, Any]  # the generator's state
    version: str = ""  # of vmch


@dataclass(frozen=True)
class Contents:
    """These are all that a log holds. The `phase` of an imported row is its source, and `number` its row."""

    evaluations: Evaluations
    searches: list[SearchStart] = field(default_factory=list)
    imported: Evaluations | None = None

    @classmethod
    def new(cls, settings: Settings) -> "Contents":
        return cls(Evaluations.blank(np.empty((0, len(settings["lower"]))), (0, 0), settings))

    @property
    def settings(self) -> Settings:
        return self.evaluations.settings


class Log:
    """A `Log` is a checkpoint's SQLite file. A rollback journal, unlike WAL, keeps it a single file."""

    def __init__(self, file: Path) -> None:
        self.file = file
        if not file.is_file():
            raise InputError(f"{file}: no such file")
        if not is_log(file):
            raise InputError(f"{file} is not a log of evaluations")
        with self._reading():
            self._connection = sqlite3.connect(file, timeout=60, check_same_thread=False)
            self._connection.executescript(_DURABLE)
            application, version = (
                self._rows(f"PRAGMA {n}")[0][0] for n in ("application_id", "user_version")
            )
        if application != APPLICATION or version > FORMAT:
            self.close()
            newer = f"was written by a newer vmch (format {version}); upgrade to open it"
            raise InputError(
                f"{file} {newer if application == APPLICATION else 'is not a log of evaluations'}"
            )

    @staticmethod
    def write(file: Path, contents: Contents, old_name: Path | None = None) -> None:
        """Write a whole log atomically. A file of that name is replaced, and stays as any `old_name`."""
        try:
            with replacing(file) as draft:
                _fill(draft, contents)
                if old_name:
                    duplicate(file.resolve(), old_name)
                Path(f"{file.resolve()}-journal").unlink(missing_ok=True)  # of a log deleted after a kill
        except sqlite3.Error as error:
            raise OSError(f"{file} cannot be written: {error}") from None

    def settings(self) -> Settings:
        with self._reading():
            rows = self._rows("SELECT * FROM settings")
            return cast(Settings, {name: json.loads(value) for name, value in rows})

    def starts(self) -> list[SearchStart]:
        with self._reading():
            rows = self._rows("SELECT * FROM searches ORDER BY search")
            return [
                SearchStart(k, budget, json.loads(random), version) for k, budget, random, version in rows
            ]

    def begin(self, start: SearchStart) -> None:
        with self._writing():
            self._connection.execute("INSERT INTO searches VALUES (?, ?, ?, ?)", _row(start))
            self._connection.execute("DELETE FROM settings WHERE name = 'finished'")

    def append(self, search: int, blocks: Sequence[Block], settings: Settings) -> None:
        """Write the blocks in one transaction, which is on disk when this returns."""
        with self._connection:
            _insert(self._connection, "", search, blocks)
            self._connection.executemany("REPLACE INTO settings VALUES (?, ?)", _as_json(settings))

    def update(self, settings: Settings) -> None:
        with self._writing():
            self._connection.executemany("REPLACE INTO settings VALUES (?, ?)", _as_json(settings))

    def first_reason(self) -> str | None:
        """Return why the first of the failed evaluations failed."""
        with self._reading():
            rows = self._rows("SELECT reason FROM evaluations WHERE reason IS NOT NULL LIMIT 1")
            return rows[0][0] if rows else None

    def has_success(self) -> bool:
        with self._reading():
            return bool(self._rows("SELECT 1 FROM evaluations WHERE reason IS NULL LIMIT 1"))

    def contents(self) -> Contents:
        with self._reading():
            imported = self._table(_IMPORTED) if self._has(f"{_IMPORTED}evaluations") else None
        return Contents(self.evaluations(), self.starts(), imported)

    def evaluations(self) -> Evaluations:
        with self._reading():
            log = self._table("")
        order = np.lexsort((log.number, log.search))
        return log if (order == np.arange(len(log))).all() else log[order]

    def outputs_at(self, x: FloatArray) -> list[dict[str, float]]:
        """Return the named outputs of each evaluation of this point."""
        with self._reading():
            return [json.loads(named) for _, named in self._named("outputs", "WHERE x = ?", _blob(x))]

    def close(self) -> None:
        self._connection.close()

    def _table(self, prefix: str) -> Evaluations:
        """Return the run's own evaluations or the imported ones, in the order in which they were written."""
        settings, table = self.settings(), f"{prefix}evaluations"
        sizes = "max(rowid), total(length(f)), max(length(g) / length(f)), max(length(h) / length(f))"
        last, total, p, q = self._rows(f"SELECT {sizes} FROM {table}")[0]
        x, at = np.empty((int(total) // 8, len(settings["lower"]))), 0
        log = Evaluations.blank(x, (p or 0, q or 0), settings)
        for first in range(1, (last or 0) + 1, _BLOCKS_AT_ONCE):
            span = first, min(first + _BLOCKS_AT_ONCE - 1, last)
            blocks = self._rows(f"SELECT * FROM {table} WHERE rowid BETWEEN ? AND ?", *span)
            for search, phase, reason, number, *blobs in blocks:
                rows = slice(at, at := at + len(number) // 8)
                log.search[rows], log.phase[rows] = search, phase
                log.number[rows] = np.frombuffer(number, "<i8")
                log.failed[rows], log.reason[rows] = reason is not None, reason or ""
                for column, blob in zip((log.x, *log.values, log.seconds), blobs, strict=True):
                    if blob:
                        column[rows] = np.frombuffer(blob, "<f8").reshape(column[rows].shape)
        named = self._named(f"{prefix}outputs", "ORDER BY rowid DESC")  # written in the same order
        for row in np.flatnonzero(~log.failed).tolist() if named else ():
            if named and named[-1][0] == _blob(x[row]):
                log.outputs[row] = json.loads(named.pop()[1])
        return log

    def _named(self, table: str, clause: str, *arguments: Any) -> list[tuple[bytes, str]]:
        return self._rows(f"SELECT x, named FROM {table} {clause}", *arguments) if self._has(table) else []

    def _has(self, table: str) -> bool:
        return bool(self._rows("SELECT 1 FROM sqlite_master WHERE name = ?", table))

    def _rows(self, query: str, *arguments: Any) -> list[Any]:
        return self._connection.execute(query, arguments).fetchall()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._connection:
                yield
        except sqlite3.Error as error:
            raise OSError(f"{self.file} cannot be written: {error}") from None

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError, KeyError) as error:
            raise InputError(f"{self.file} cannot be read, or is damaged ({error})") from None


def is_log(file: Path) -> bool:
    """Return whether a file is an SQLite database.

    SQLite itself is asked, since closing the file in any other way would drop this process's locks on it.
    """
    if file.stat().st_size < 2:  # SQLite takes that for an empty database
        return False
    try:
        with closing(sqlite3.connect(file, timeout=0)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode != sqlite3.SQLITE_NOTADB
    return True


def read_evaluations(file: str | os.PathLike[str]) -> Evaluations:
    """Return the evaluations in a checkpoint, also while its run goes on."""
    with closing(Log(Path(file).expanduser())) as log:
        return log.evaluations()


def read_contents(file: Path) -> Contents:
    with closing(Log(file)) as log:
        return log.contents()


def _fill(draft: Path, contents: Contents) -> None:
    with closing(sqlite3.connect(draft)) as connection:
        connection.executescript(f"PRAGMA journal_mode = OFF; {_DURABLE} BEGIN; {_SCHEMA}")
        connection.executemany("INSERT INTO settings VALUES (?, ?)", _as_json(contents.settings))
        connection.executemany("INSERT INTO searches VALUES (?, ?, ?, ?)", map(_row, contents.searches))
        _insert_all(connection, "", contents.evaluations)
        if contents.imported:
            connection.execute(f"CREATE TABLE {_IMPORTED}evaluations ({_COLUMNS})")
            _insert_all(connection, _IMPORTED, contents.imported)
        connection.commit()


def _insert(connection: sqlite3.Connection, prefix: str, search: int, blocks: Sequence[Block]) -> None:
    rows = []
    for each in blocks:
        columns = map(_blob, (each.x, *each.values, each.seconds))
        rows.append((search, each.phase, each.reason, each.number.astype("<i8").tobytes(), *columns))
    named = [
        (_blob(x), json.dumps(outputs))
        for each in blocks
        for x, outputs in zip(each.x, each.outputs, strict=False)
        if outputs is not None
    ]
    if named:
        connection.execute(f"CREATE TABLE IF NOT EXISTS {prefix}outputs (x BLOB, named TEXT)")
        connection.executemany(f"INSERT INTO {prefix}outputs VALUES (?, ?)", named)
    connection.executemany(f"INSERT INTO {prefix}evaluations VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)


def _insert_all(connection: sqlite3.Connection, prefix: str, log: Evaluations) -> None:
    stop = 0
    keys = zip(log.search.tolist(), log.phase, log.failed.tolist(), log.reason, strict=True)
    for (search, phase, failed, reason), alike in groupby(keys):
        start, stop = stop, stop + sum(1 for _ in alike)
        for part in (log[k : min(k + _BLOCK_ROWS, stop)] for k in range(start, stop, _BLOCK_ROWS)):
            values = (part.f, part.g[:, :0], part.h[:, :0]) if failed else part.values
            outputs = () if failed else part.outputs.tolist()
            block = Block(
                phase, reason if failed else None, part.number, part.x, values, part.seconds, outputs
            )
            _insert(connection, prefix, search, [block])


def _row(start: SearchStart) -> tuple[int, int, str, str]:
    return start.search, start.budget, json.dumps(start.random, default=np.ndarray.tolist), start.version


def _blob(array: FloatArray) -> bytes:
    return array.astype("<f8", copy=False).tobytes()


def _as_json(settings: Settings) -> list[tuple[str, str]]:
    return [(name, json.dumps(value)) for name, value in settings.items()]
