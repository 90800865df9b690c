"""A costly evaluation is written to the log at once, and cheap ones together within a second."""

import sqlite3
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from itertools import groupby
from typing import Any

import numpy as np

from vmch.arrays import FloatArray, IntArray
from vmch.checkpoint.settings import Settings
from vmch.checkpoint.store import Block, Log
from vmch.core.labels import Labels
from vmch.engine.outage import LogEntry
from vmch.evaluation.evaluator import COSTLY, Call, Evaluator
from vmch.evaluation.function import NamedOutputs

INTERVAL = 0.5  # seconds between writes of cheap evaluations
_MAX_BLOCK = 1 << 20  # coordinates


class Recorder:
    """A `Recorder` writes evaluations to the log, on a timer too, since the next may take hours."""

    def __init__(
        self,
        log: Log,
        search: int,
        evaluator: Evaluator,
        labels: Labels,
        at_close: Callable[[Settings], Settings],
    ) -> None:
        """Start the timer. When the run ends, `at_close` gets the log's settings and returns further ones."""
        self._at_close = at_close
        self._log, self._search, self._evaluator, self._labels = log, search, evaluator, labels
        self.error: Exception | None = None  # of the last write, if it failed
        self._pending = deque[LogEntry]()
        self._unwritten: list[Block] = []
        self._widths: tuple[int, ...] | None = None
        self._coordinates = 0
        self._names: Settings = {}
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._write_periodically, name="vmch-log", daemon=True)
        self._thread.start()

    def add(self, call: Call, numbers: IntArray, phase: str) -> None:
        self._pending.append((call, numbers, phase))
        self._coordinates += call.x.size
        if call.seconds >= COSTLY or self._coordinates > _MAX_BLOCK:
            self.write()

    def write(self, settings: Settings | None = None) -> None:
        with self._lock:
            entries, self._coordinates = [self._pending.popleft() for _ in range(len(self._pending))], 0
            for _, alike in groupby(
                entries, lambda each: (each[2], each[0].failed and each[0].returned.reason)
            ):
                self._unwritten += self._blocks(list(alike))
            # SciPy's constraints show their sizes, and so their names, only once they are evaluated.
            names = Settings(inequalities=[*self._labels.inequalities], equalities=[*self._labels.equalities])
            settings = settings or {}
            if self._unwritten and names != self._names:
                settings = settings | names
            if self._unwritten or settings:
                try:
                    self._log.append(self._search, self._unwritten, settings)
                    self._unwritten, self._names, self.error = [], names, None
                except (sqlite3.Error, OSError) as error:
                    self.error = error

    def outputs_at(self, x: FloatArray) -> list[dict[str, float]]:
        return self._log.outputs_at(x)

    def first_reason(self) -> str | None:
        return self._log.first_reason()

    def keep_answer(self, answer: dict[str, Any]) -> None:
        """Store the answer of the ended run, so that a report shows what was printed."""
        if not self.error:
            self.write({"answer": answer | {"folder": None}})  # a checkpoint may move

    def close(self, settings: Settings) -> None:
        self._closing.set()
        self._thread.join()
        self.write(settings | self._at_close(self._log.settings()))

    def _write_periodically(self) -> None:
        while not self._closing.wait(INTERVAL):
            self.write()

    def _blocks(self, entries: list[LogEntry]) -> list[Block]:
        calls, phase = [call for call, _, _ in entries], entries[0][2]
        x, sizes = np.concatenate([call.x for call in calls]), [len(call.x) for call in calls]
        numbers = np.concatenate([each[call.first : call.first + len(call.x)] for call, each, _ in entries])
        seconds = np.repeat(np.array([call.seconds for call in calls]) / sizes, sizes)
        if calls[0].failed:
            values = np.full(len(x), np.nan), x[:, :0], x[:, :0]
            return [Block(phase, calls[0].returned.reason, numbers, x, values, seconds)]
        # Values of the wrong shape end the run with a message of their own. The others are kept.
        with suppress(ValueError):
            values = self._evaluator.values(calls)
            widths = values[1].shape[1], values[2].shape[1]
            if any(widths) or not np.isnan(values[0]).all():
                self._widths = self._widths or widths
                if widths != self._widths:
                    return []
            named = [call.returned.outputs for call in calls if isinstance(call.returned, NamedOutputs)]
            return [Block(phase, None, numbers, x, values, seconds, named)]
        halves = entries[: len(entries) // 2], entries[len(entries) // 2 :]
        return [block for half in halves for block in self._blocks(half)] if len(entries) > 1 else []
