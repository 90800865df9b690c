"""A user's program is run for one point at a time, in a folder of its own and without a shell."""

import errno
import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from vmch.evaluation.environment import without_environment
from vmch.evaluation.function import ProgramFailed, Unavailable
from vmch.evaluation.processes import ChildProcesses, how_it_ended
from vmch.evaluation.programs.measurements import failed_measurements, require_measured
from vmch.evaluation.programs.outputs import InFile, Location, read_in_order, read_output
from vmch.evaluation.programs.printed import Missing, Reading, Unreadable
from vmch.evaluation.programs.streams import KEPT_BYTES, Capture
from vmch.evaluation.programs.template import Template, Value, fill
from vmch.io.systems import WINDOWS, command_line
from vmch.io.text import decoded, listed

SCRIPTS = (".py", ".sh", ".m", ".jl", ".R", ".r", ".pl", ".tcl", ".js")
SHOWN_CHARACTERS = 600  # from the end of a stream, in the reason for a failure
MIN_CUT_VALUE = 8  # characters of a value of the environment, from which its start is masked too
GRACE_SECONDS = 1.0  # within which a scheduler's signal to the program should reach this process too
# The signals with which people and schedulers end a job. A shell passes one on as 128 more than its number.
_ENDED_FROM_OUTSIDE = {
    status
    for name in ("SIGTERM", "SIGINT", "SIGHUP", "SIGUSR1", "SIGUSR2")
    if (number := getattr(signal, name, None))
    for status in (-number, 128 + number)
}


@dataclass
class CommandRun:
    """A `CommandRun` is one step of a program as it ran."""

    words: list[str]
    status: int | None  # None after a time-out
    seconds: float
    printed: Capture
    errors: Capture


@dataclass
class Transcript:
    """A `Transcript` holds what a program was given and what came of it, as far as its run got."""

    values: Mapping[str, Value] = field(default_factory=dict)  # of the placeholders
    written: list[Template] = field(default_factory=list)
    commands: list[CommandRun] = field(default_factory=list)
    readings: dict[str, Reading | Unreadable] = field(default_factory=dict)
    error: Exception | None = None


@dataclass(frozen=True)
class Program:
    """One or more external commands, with how their input is written and their outputs read."""

    steps: tuple[tuple[str, ...], ...]  # commands, with placeholders for values, `{input}` and `{output}`
    templates: tuple[Template, ...]  # the first is the input
    outputs: Sequence[str | None] | Mapping[str, Location]
    output: str | None = None  # a file to read in place of standard output
    files: tuple[Path, ...] = ()  # copied into each folder
    home: Path | None = None  # to run in, in place of that folder
    env: tuple[tuple[str, str], ...] = field(default=(), repr=False)  # its values may be secrets
    beside: tuple[tuple[str, str], ...] = ()  # the steps' files beside the problem file: path, and as typed

    @property
    def input(self) -> str:
        return self.templates[0].name

    @property
    def texts(self) -> list[str]:
        """Return every text that may have placeholders."""
        words = [word for step in self.steps for word in step]
        return [*(each.text for each in self.templates), *words, *(value for _, value in self.env)]

    def run(
        self,
        values: Mapping[str, Value],
        folder: Path,
        timeout: float | None,
        processes: ChildProcesses,
        transcript: Transcript | None = None,
    ) -> dict[str, float]:
        """Return the outputs, or raise ProgramFailed. An OSError means that the folder cannot be written.

        `timeout` is for all the steps together.
        """
        transcript = transcript or Transcript()
        with ExitStack() as stack:
            run = _ProgramRun(self, values, folder, processes, transcript, stack)
            if run.execute(timeout) in _ENDED_FROM_OUTSIDE:  # that says nothing of the point, unless twice
                processes.await_close(GRACE_SECONDS)
                shutil.rmtree(folder)
                folder.mkdir()
                run.execute(timeout)
            return run.outputs(timeout)


class _ProgramRun:
    """One run of a program in its folder. `stack` closes the files that it opens."""

    def __init__(
        self,
        program: Program,
        values: Mapping[str, Value],
        folder: Path,
        processes: ChildProcesses,
        transcript: Transcript,
        stack: ExitStack,
    ) -> None:
        self.program, self.values, self.folder = program, values, folder
        self.processes, self.transcript, self.stack = processes, transcript, stack
        self.files: dict[str, Capture] = {}  # that have been opened for their outputs
        paths = {"input": str(folder / program.input), "output": str(folder / (program.output or ""))}
        transcript.values = {**values, **paths}

    def execute(self, timeout: float | None) -> int | None:
        """Write the input, run the steps until one fails, and return the status of the last that ran."""
        self.transcript.written, self.transcript.commands = [], []
        self._prepare()
        deadline = timeout and time.monotonic() + timeout
        for number, step in enumerate(self.program.steps, 1):
            shared = self._shared_files()
            left = deadline and max(deadline - time.monotonic(), 1e-9)
            self.transcript.commands.append(done := self._execute(number, self._words(step), left))
            for path in (path for path, now in self._shared_files().items() if shared.get(path) != now):
                raise Unavailable(
                    f"{path} changed while step {number} ran, and all evaluations share it; if the steps "
                    "are to make that file, move it away, so that each evaluation has its own"
                )
            if done.status != 0:
                break
        return done.status

    def outputs(self, timeout: float | None) -> dict[str, float]:
        """Return the outputs of the steps that have run, or raise ProgramFailed."""
        program, commands = self.program, self.transcript.commands
        for done in commands:
            for stream in (done.printed, done.errors):
                if stream.content and not (self.folder / stream.name).exists():
                    with suppress(OSError):  # the outputs are paid for, and need no file
                        (self.folder / stream.name).write_bytes(stream.content)
        if (status := commands[-1].status) != 0:
            _require_room(self.folder)
            late = f"did not end within the time-out of {timeout or 0:g} s"
            step = f", in step {len(commands)} of {len(program.steps)} ({Path(commands[-1].words[0]).name})"
            complaint = late if status is None else how_it_ended(status)
            raise self._failure(complaint + step * (len(program.steps) > 1), None)
        self._read()
        outputs = {}
        for name, reading in self.transcript.readings.items():
            if isinstance(reading, Unreadable):
                raise self._failure(str(reading), self._file_of(name))
            outputs[name] = reading.value
        return outputs

    def _prepare(self) -> None:
        """Copy the program's files into the folder, and write its input files."""
        for source in self.program.files:
            if not source.exists():
                raise Unavailable(f"{source} is no longer there")
            (shutil.copytree if source.is_dir() else shutil.copy2)(source, self.folder / source.name)
        outputs = self.program.outputs
        for file in map(self._file_of, outputs) if isinstance(outputs, Mapping) else [self.program.output]:
            if file and (self.folder / file).is_file():  # an old result came with a folder of `files`
                (self.folder / file).unlink()
        for template in self.program.templates:
            (self.folder / template.name).write_bytes(template.filled(self.values))
            self.transcript.written.append(template)

    def _words(self, step: Sequence[str]) -> list[str]:
        """Return a step's command. A file that an earlier step made comes before one beside the problem."""
        made = {path: typed for path, typed in self.program.beside if self._is_made(typed)}
        first, *rest = (fill(made.get(word, word), self.transcript.values) for word in step)
        is_made = not os.path.isabs(first) and self._is_made(first)
        return [str(self.folder / first) if is_made else first, *rest]

    def _is_made(self, name: str) -> bool:
        return (
            bool(self.transcript.commands) and ".." not in Path(name).parts and (self.folder / name).is_file()
        )

    def _shared_files(self) -> dict[str, int]:
        """Return the time of the last change of each data file beside the problem that two steps name."""
        times = {}
        for path, _ in self.program.beside:
            if sum(path in step[1:] for step in self.program.steps) > 1 and not path.endswith(SCRIPTS):
                with suppress(OSError):
                    times[path] = os.stat(path).st_mtime_ns
        return times

    def _execute(self, number: int, words: list[str], timeout: float | None) -> CommandRun:
        ending = f"-{number}.txt" if len(self.program.steps) > 1 else ".txt"
        printed, errors = Capture(f"stdout{ending}", self._spool()), Capture(f"stderr{ending}")
        start, process = time.perf_counter(), self._start(words)
        readers = [
            threading.Thread(target=buffer.drain, args=(stream,), daemon=True)
            for buffer, stream in ((printed, process.stdout), (errors, process.stderr))
        ]
        try:
            with self.processes.limited(process, timeout) as late:
                for reader in readers:
                    reader.start()
                status = process.wait()
        finally:
            self.processes.end(process)
        seconds = time.perf_counter() - start
        for reader in readers:
            reader.join(1.0)  # one of its children may have left the group with the stream
        return CommandRun(words, None if late.is_set() else status, seconds, printed, errors)

    def _spool(self) -> IO[bytes] | None:
        """Return a file for all of the standard output, if an output may stand anywhere in that."""
        if self.program.output or not isinstance(self.program.outputs, Mapping):
            return None
        return self.stack.enter_context(tempfile.SpooledTemporaryFile(KEPT_BYTES, dir=str(self.folder)))

    def _start(self, words: list[str]) -> "subprocess.Popen[bytes]":
        program, pipe = self.program, subprocess.PIPE
        env = {name: fill(value, self.transcript.values) for name, value in program.env}
        moved = self.transcript.commands and not (self.folder / program.input).exists()  # by an earlier step
        with open(os.devnull if moved else self.folder / program.input, "rb") as given:
            try:
                return self.processes.start(
                    words,
                    env,
                    cwd=program.home or self.folder,
                    stdin=given,
                    stdout=pipe,
                    stderr=pipe,
                    bufsize=0,
                )
            except (FileNotFoundError, PermissionError) as error:
                hint = "; if it is a script, check its first line, and that its lines do not end in CRLF"
                raise Unavailable(f"{words[0]} cannot be started ({error.strerror}){hint}") from None
            except OSError as error:
                if error.errno != errno.ENOEXEC or WINDOWS or not _is_text(Path(words[0])):
                    raise Unavailable(f"{words[0]} cannot be started ({error})") from None
        return self._start(["/bin/sh", *words])  # as a shell runs a script without #!

    def _read(self) -> None:
        """Read every output that can be read, so that one check shows all the mistakes."""
        outputs, readings = self.program.outputs, self.transcript.readings
        if not isinstance(outputs, Mapping):
            try:
                readings |= read_in_order(self._sources(self.program.output)[-1], outputs)
            except Unreadable as error:
                readings[", ".join(filter(None, outputs))] = error
            return
        # ngspice reports a failed `meas` on its output, and a failed `.meas` on its error stream.
        streams = [stream for done in self.transcript.commands for stream in (done.printed, done.errors)]
        failed = failed_measurements("\n".join(decoded(each.content) for each in streams))
        for name, location in outputs.items():
            try:
                where = location.where if isinstance(location, InFile) else location
                if isinstance(where, str):
                    require_measured(failed, name, where)
                readings[name] = read_output(self._sources(self._file_of(name)), name, where)
            except Unreadable as error:
                cause = f", after the measurement {listed(list(failed))} failed" if failed else ""
                readings[name] = Missing(f"{error}{cause}") if isinstance(error, Missing) else error

    def _file_of(self, output: str) -> str | None:
        outputs = self.program.outputs
        location = outputs[output] if isinstance(outputs, Mapping) else None
        return location.file if isinstance(location, InFile) else self.program.output

    def _sources(self, file: str | None) -> list[Capture]:
        """Return a file's content, or without a file what each step printed."""
        if file is None:
            return [done.printed for done in self.transcript.commands]
        if file not in self.files:
            _require_room(self.folder)
            self.files[file] = self.stack.enter_context(closing(Capture.of_file(self.folder, file)))
        return [self.files[file]]

    def _failure(self, complaint: str, file: str | None) -> ProgramFailed:
        """Return the error with the ends of the last step's streams, and of the file that was to be read."""
        last, source = self.transcript.commands[-1], self.files.get(file or "")
        streams = {"output": last.printed, "error stream": last.errors}
        if source:
            complaint += f", in {file}"
            streams = {"error stream": last.errors} | (
                {f"file {file}": source} if source.content else streams
            )
        # A placeholder alone gives the point's own value, which is no secret.
        own = [(name, text) for name, text in self.program.env if not re.fullmatch(r"\{[^{}]*\}", text)]
        env = [(name, fill(text, self.transcript.values)) for name, text in own]
        tails = [
            f"\nThe end of its {name}:\n{text[-SHOWN_CHARACTERS:]}"
            for name, stream in streams.items()
            if (text := _masked(decoded(stream.content).strip(), env))
        ]
        command = command_line([without_environment(word, env) for word in last.words])
        return ProgramFailed(f"the program {_masked(complaint, env)}{''.join(tails)}", command, self.folder)


def _masked(text: str, env: list[tuple[str, str]]) -> str:
    """Return a text without the environment's values, even where it quotes one with escapes, or cut off."""
    spellings = []
    shown = text[-2 * SHOWN_CHARACTERS :]
    for name, value in [*os.environ.items(), *env]:
        escaped = repr(value)[1:-1]
        if escaped != value:
            spellings.append((name, escaped))
        for size in range(MIN_CUT_VALUE, min(len(escaped), SHOWN_CHARACTERS)):
            if f"{escaped[:size]}'" in shown or f'{escaped[:size]}"' in shown:
                spellings.append((name, escaped[:size]))
    return without_environment(text, env, spellings)


def _require_room(folder: Path) -> None:
    """Raise OSError on a full disk, where the program's failure or its file's last number means nothing."""
    with tempfile.TemporaryFile(dir=folder) as probe:
        probe.write(bytes(1 << 13))


def _is_text(file: Path) -> bool:
    with file.open("rb") as stream:
        return b"\0" not in stream.read(256)
