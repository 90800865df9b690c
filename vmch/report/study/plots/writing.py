"""A report's plots are written here, each as PDF, SVG and CSV."""

import gc
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from vmch.evaluation.pool import new_pool
from vmch.io.files import write_output
from vmch.report.plotting import Plot, for_paper

_PLOTS_PER_PROCESS = 16  # starting a process takes as long as drawing this many
_MAX_PROCESSES = 7
_ALLOCATIONS_PER_COLLECTION = 100_000  # Python's own is 700


@contextmanager
def collecting_rarely() -> Iterator[None]:
    """Let the garbage collector run seldom. At its usual rate it keeps scanning a large study's objects."""
    usual = gc.get_threshold()
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def write_all(plots: Sequence[Plot], folder: Path) -> dict[str, bytes]:
    """Write each plot as PDF, SVG and CSV, in several processes if there are many, and return the SVGs."""
    from loky import cpu_count

    waiting = iter(list(plots))
    drawings = {}

    def work(write: Callable[[Plot, Path], bytes]) -> None:
        for plot in waiting:  # each takes the next from the one iterator
            drawings[plot.name] = write(plot, folder.absolute())

    processes = min(cpu_count() - 1, len(plots) // _PLOTS_PER_PROCESS, _MAX_PROCESSES)
    with ExitStack() as stack:
        if processes:  # this process draws too, while they start
            pool = stack.enter_context(new_pool(processes))
            threads = stack.enter_context(ThreadPoolExecutor(processes))
            stack.callback(list, waiting)  # after a fault, leave them nothing more
        dispatchers = [
            threads.submit(work, lambda *task: pool.submit(_write, *task).result()) for _ in range(processes)
        ]
        work(_write)
        for each in dispatchers:
            each.result()
    return drawings


@collecting_rarely()  # in a worker too
def _write(plot: Plot, folder: Path) -> bytes:
    write_output(folder / f"{plot.name}.csv", plot.data().csv_file())
    files = for_paper(plot.draw)
    for suffix, content in files.items():
        write_output(folder / f"{plot.name}.{suffix}", content)
    return files["svg"]
