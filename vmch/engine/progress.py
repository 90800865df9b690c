"""The progress of runs and studies, on the error stream: a bar on a terminal, or a line now and then."""

import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TextIO

from vmch.engine.driver import Driver
from vmch.evaluation.evaluator import Call

ON_A_TERMINAL = 0.2  # seconds between redrawings
IN_A_FILE = 30.0  # seconds between lines


class Progress:
    """A count towards a total. `describe` puts a count into words, and is called only when that is shown.

    `is_budget` says that the work may end before the total, and prints no other lines meanwhile.
    """

    def __init__(
        self, total: int, describe: Callable[[int], str], done: int = 0, is_budget: bool = False
    ) -> None:
        from tqdm import tqdm  # `minimize` shows no progress by default, and need not wait for this

        self._total, self._describe = total, describe
        self.done = self._earlier = done
        self._bar = tqdm(
            desc=describe(done),
            total=total,
            initial=done,
            bar_format="{desc} |{bar}|",
            leave=False,
            dynamic_ncols=True,
            disable=None,
        )
        self.on_terminal = not self._bar.disable
        self._estimate = "at most" if is_budget else "about"
        first_line = IN_A_FILE / 10 if is_budget else IN_A_FILE
        self._began = time.monotonic()
        self._due = self._began + (ON_A_TERMINAL if self.on_terminal else first_line)

    def advance(self, count: int, earlier: bool = False) -> None:
        """Count finished work. What was done `earlier` says nothing of the pace."""
        self.done += count
        if earlier:
            self._earlier += count
        if time.monotonic() < self._due or self.done == self._earlier:
            return
        left = self._seconds() * (self._total - self.done) / (self.done - self._earlier)
        line = f"{self._describe(self.done)}, {self._estimate} {self._bar.format_interval(left)} left"
        if self.on_terminal:
            self._bar.n = self.done
            self._bar.set_description_str(line)
            self._due = time.monotonic() + ON_A_TERMINAL
        else:
            self.say(line, sys.stderr)

    def say(self, text: str, stream: TextIO) -> None:
        """Print a line above the bar."""
        self._bar.write(text, stream)
        stream.flush()
        if not self.on_terminal:
            self._due = time.monotonic() + IN_A_FILE

    def close(self, last_line: bool = False) -> None:
        self._bar.close()
        if last_line and self.done > self._earlier:
            took = self._bar.format_interval(self._seconds())
            self.say(f"{self._describe(self.done)}, took {took}", sys.stderr)

    def _seconds(self) -> float:
        return time.monotonic() - self._began


class ProgressLine:
    """The progress of one run: its evaluations, its failures and its best point."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._failed = driver.archive.failures
        self._progress = Progress(driver.settings.budget, self._describe, driver.nfev, is_budget=True)
        if driver.nfev:
            self._progress.say(f"Going on from {driver.nfev:,} logged evaluations.", sys.stderr)

    def note(self, call: Call) -> None:
        if call.failed:
            self._failed += len(call.x)
        self._progress.advance(len(call.x))

    def close(self) -> None:
        self._progress.close(last_line=True)

    def _describe(self, spent: int) -> str:
        best, settings = self._driver.archive.best, self._driver.settings
        standing = "no value yet"
        if best and best.violation < float("inf"):
            f = settings.transform.sign * best.f
            standing = f"least violation {best.violation:.3g}" if best.violation else f"best {f:.7g}"
        return f"{spent:,}/{settings.budget:,} evaluations, {self._failed:,} failed, {standing}"


@contextmanager
def shown_meanwhile(sentences: Iterable[str]) -> Iterator[None]:
    """Show what the answer will say too, as a run may take all night. A terminal shows it until the end."""
    from tqdm import tqdm

    with ExitStack() as lines:
        for sentence in sentences:
            if not sys.stderr.isatty():
                print(sentence, file=sys.stderr)
                continue
            for line in textwrap.wrap(sentence, shutil.get_terminal_size().columns - 1):
                lines.enter_context(tqdm(desc=line, bar_format="{desc}", leave=False))
        yield
