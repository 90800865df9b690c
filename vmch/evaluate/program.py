"""One run of a user's program, in a folder of its own and without a shell."""

import shutil
import subprocess
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from vmch.errors import InputError
from vmch.evaluate.family import Family, how_it_ended
from vmch.evaluate.function import ProgramFailed
from vmch.evaluate.outputs import Unreadable, read_outputs
from vmch.evaluate.template import Value, fill
from vmch.systems import command_line
from vmch.text import decoded

KEPT = 1 << 20  # bytes from the start of a stream or an output file, and as many from its end
SHOWN = 600  # characters from the end of a stream, in the reason for a failure
_GAP = b"\n[left out]\n"


@dataclass(frozen=True)
class Program:
    command: tuple[str, ...]  # with places for values, `{input}` and `{output}`
    template: str
    outputs: Sequence[str | None] | Mapping[str, str]
    input: str = "input.txt"
    encoding: str = "utf-8"  # of the input
    output: str | None = None  # a file to read in place of standard output
    files: tuple[Path, ...] = ()  # copied into each folder
    home: Path | None = None  # to run in, in place of that folder

    def run(
        self, values: Mapping[str, Value], folder: Path, timeout: float | None, family: Family
    ) -> dict[str, float]:
        for source in self.files:
            (shutil.copytree if source.is_dir() else shutil.copy2)(source, folder / source.name)
        (folder / self.input).write_bytes(
            fill(self.template, values).encode(self.encoding, "surrogateescape")
        )
        places = {**values, "input": str(folder / self.input), "output": str(folder / (self.output or ""))}
        command = [fill(word, places) for word in self.command]
        complaint, printed, errors = self._execute(command, folder, timeout, family)
        for name, stream in (("stdout.txt", printed), ("stderr.txt", errors)):
            if stream.content and not (folder / name).exists():
                (folder / name).write_bytes(stream.content)
        try:
            if not complaint:
                return self._read(folder, printed)
        except Unreadable as error:
            complaint = str(error)
        ends = [
            f"\nThe end of its {name}:\n{text[-SHOWN:]}"
            for name, stream in (("output", printed), ("error stream", errors))
            if (text := decoded(stream.content).strip())
        ]
        raise ProgramFailed(f"the program {complaint}{''.join(ends)}", command_line(command), folder)

    def _execute(
        self, command: list[str], folder: Path, timeout: float | None, family: Family
    ) -> tuple[str, "_Ends", "_Ends"]:
        pipe = subprocess.PIPE
        with (folder / self.input).open("rb") as given:
            try:
                process = family.start(
                    command, {}, cwd=self.home or folder, stdin=given, stdout=pipe, stderr=pipe, bufsize=0
                )
            except (FileNotFoundError, PermissionError) as error:
                hint = "; if it is a script, check its first line, and that its lines do not end in CRLF"
                raise InputError(f"{command[0]} cannot be started ({error.strerror}){hint}") from None
            except OSError as error:
                raise InputError(f"{command[0]} cannot be started ({error})") from None
        printed, errors = _Ends(), _Ends()
        readers = [
            threading.Thread(target=ends.drain, args=(stream,), daemon=True)
            for ends, stream in ((printed, process.stdout), (errors, process.stderr))
        ]
        try:
            with family.limited(process, timeout) as late:
                for reader in readers:
                    reader.start()
                status = process.wait()
        finally:
            family.end(process)
        for reader in readers:
            reader.join(1.0)  # one of its children may have left the group with the stream
        complaint = how_it_ended(status) if status else ""
        return (
            f"did not end within the time-out of {timeout:g} s" if late.is_set() else complaint,
            printed,
            errors,
        )

    def _read(self, folder: Path, printed: "_Ends") -> dict[str, float]:
        if self.output:
            printed = _Ends()
            try:
                printed.drain((folder / self.output).open("rb"))
            except OSError as error:
                raise Unreadable(f"left no file {self.output} ({error.strerror})") from None
        if printed.cut and not isinstance(self.outputs, Mapping):
            raise Unreadable(f"printed more than {2 * KEPT:,} bytes, too many to count its numbers")
        return read_outputs(decoded(printed.content), self.outputs)


class _Ends:
    """The start and the end of a stream, however long it is."""

    def __init__(self) -> None:
        self._held, self.cut = bytearray(), False

    def drain(self, stream: IO[bytes]) -> None:
        with stream:
            while chunk := stream.read(1 << 16):
                self._held += chunk
                if len(self._held) > 3 * KEPT:
                    self._held[KEPT:-KEPT], self.cut = b"", True

    @property
    def content(self) -> bytes:
        """No line is cut, so no number is."""
        held = bytes(self._held)
        return held[:KEPT].rpartition(b"\n")[0] + _GAP + held[KEPT:].partition(b"\n")[2] if self.cut else held
