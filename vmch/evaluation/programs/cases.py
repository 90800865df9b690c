"""The cases of one point, such as a circuit's corners, run side by side, each in a folder of its own."""

import os
import re
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from vmch.evaluation.function import ProgramFailed, Unavailable
from vmch.evaluation.processes import ChildProcesses
from vmch.evaluation.programs.program import Program, Transcript
from vmch.evaluation.programs.template import Value

MIN_AT_ONCE = 8  # by default, even on fewer cores: a command often waits for a licence or another machine


def default_at_once() -> int:
    """Return how many cases run at once, unless the problem says."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(cores or 1, MIN_AT_ONCE)


def folder_names(cases: Iterable[str]) -> dict[str, str]:
    """Return a folder's name for each case. They differ even on a system that ignores letter case."""
    names, taken = {}, set[str]()
    for number, case in enumerate(cases, 1):
        name = re.sub(r"[^\w.+-]|^\.|\.$", "_", case[:60])
        while name.casefold() in taken:
            name += f"-{number}"
        names[case] = name
        taken.add(name.casefold())
    return names


def run_cases(
    program: Program,
    cases: Mapping[str, Mapping[str, Value]],
    folder: Path,
    timeout: float | None,
    processes: ChildProcesses,
    at_once: int | None = None,
    transcripts: Mapping[str, Transcript] | None = None,
) -> dict[str, float]:
    """Run the program with each case's values, and return the outputs under names such as `gain[hot]`.

    `timeout` is for each case, from its own start. The first failure ends the other cases, since the point
    has failed; but with `transcripts`, which someone wants to read, they all run to their end.
    """
    own, folders, errors = processes.subset(), folder_names(cases), list[tuple[str, Exception]]()

    def run(case: str) -> dict[str, float]:
        if errors and not transcripts:
            return {}
        try:
            (folder / folders[case]).mkdir()
            return program.run(
                cases[case], folder / folders[case], timeout, own, (transcripts or {}).get(case)
            )
        except Exception as error:
            errors.append((case, error))
            if transcripts:
                transcripts[case].error = error
            elif errors[0][0] == case:
                own.close()
            return {}

    threads = ThreadPoolExecutor(at_once or default_at_once(), "vmch-case")
    try:
        outputs = dict(zip(cases, threads.map(run, cases), strict=True))
    except BaseException:  # Ctrl-C
        own.close()
        raise
    finally:
        threads.shutdown(cancel_futures=True)
    for case, error in errors:
        if isinstance(error, ProgramFailed):
            raise ProgramFailed(f"in the case {case}, {error}", error.command, folder) from None
        raise Unavailable(f"in the case {case}, {error}") if type(error) is Unavailable else error
    names = next(iter(outputs.values()))
    return {f"{name}[{case}]": outputs[case][name] for name in names for case in cases}
