"""What a program prints or writes is held with bounded memory, however long it is."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from vmch.evaluation.programs.printed import Unreadable
from vmch.io.text import PRINTED, decoded, encoding_of

KEPT_BYTES = 1 << 20  # in memory, from the start of a text, and as many from its end
MAX_SPOOLED_BYTES = 1 << 30  # of a stream on disk, so that a program that runs away does not fill it
_GAP = b"\n[left out]\n"
_LINE_END = re.compile(rb"[\r\n]")


class Capture:
    """A `Capture` holds the two ends of a stream or a file in memory, and may have it all on disk."""

    def __init__(self, name: str, whole: IO[bytes] | None = None) -> None:
        """`whole` is a file that takes all of the stream."""
        self.name, self.cut, self._held, self._whole = name, False, bytearray(), whole

    @classmethod
    def of_file(cls, folder: Path, name: str) -> "Capture":
        try:
            capture = cls(name, stream := (folder / name).open("rb"))
        except OSError as error:
            raise Unreadable(f"left no file {name} ({error.strerror})") from None
        capture._held += stream.read(2 * KEPT_BYTES)
        if (size := stream.seek(0, io.SEEK_END)) > 3 * KEPT_BYTES:
            capture.cut = True
            del capture._held[KEPT_BYTES:]
        stream.seek(size - KEPT_BYTES if capture.cut else len(capture._held))
        capture._held += stream.read(KEPT_BYTES)
        return capture

    def drain(self, stream: IO[bytes]) -> None:
        """Read a stream to its end, and close it."""
        with stream:
            while chunk := stream.read(1 << 16):
                self._held += chunk
                self._spool(chunk)
                if len(self._held) > 3 * KEPT_BYTES:
                    self._held[KEPT_BYTES:-KEPT_BYTES], self.cut = b"", True

    def close(self) -> None:
        whole, self._whole = self._whole, None
        if whole:
            whole.close()

    @property
    def content(self) -> bytes:
        """Return the bytes in memory, cut only between lines so that no number is cut."""
        held = bytes(self._held)
        if not self.cut:
            return held
        return held[:KEPT_BYTES].rpartition(b"\n")[0] + _GAP + held[KEPT_BYTES:].partition(b"\n")[2]

    def lines(self) -> Iterator[str]:
        """Yield every line of the text."""
        if not self.cut:
            yield from decoded(self.content).split("\n")
            return
        (whole := self._all_of_it()).seek(0)
        # Half a character at its end would make the head another encoding's. None is wider than four bytes.
        end = next((at for at in range(KEPT_BYTES, 0, -4) if self._held[at - 1] < 0x80), 0)
        text = io.TextIOWrapper(whole, encoding_of(bytes(self._held[:end]), PRINTED) or "utf_8", "replace")
        try:
            while line := text.readline(KEPT_BYTES):
                if len(line) == KEPT_BYTES:
                    raise Unreadable(f"printed a line of more than {KEPT_BYTES:,} characters")
                yield line.lstrip("\ufeff").replace("\0", "").rstrip("\n")
        finally:
            text.detach()  # or it would close the file

    def parts_from_the_end(self) -> Iterator[tuple[str, int | None]]:
        """Yield overlapping parts of the text, the last first, each with its offset in bytes if known."""
        if not self.cut:
            yield decoded(self.content), 0
            return
        if self._whole is None:
            yield decoded(self.content.partition(_GAP)[2]), None
        whole = self._all_of_it()
        size = whole.seek(0, io.SEEK_END)
        for end in range(size, KEPT_BYTES, -KEPT_BYTES):
            whole.seek(start := max(end - 2 * KEPT_BYTES, 0))
            part = whole.read(end - start)
            if end < size:
                part = part[: max(part.rfind(b"\n"), part.rfind(b"\r")) + 1]
            first = (found.end() if (found := _LINE_END.search(part)) else len(part)) if start else 0
            yield decoded(part[first:]), start + first

    def lines_before(self, offset: int) -> int:
        """Return the number of lines that end before this offset in bytes."""
        if not offset:
            return 0
        (whole := self._all_of_it()).seek(0)
        sizes = (min(KEPT_BYTES, offset - at) for at in range(0, offset, KEPT_BYTES))
        return sum(whole.read(size).count(b"\n") for size in sizes)

    def _spool(self, chunk: bytes) -> None:
        try:
            if self._whole and (
                self._whole.write(chunk) < len(chunk) or self._whole.tell() > MAX_SPOOLED_BYTES
            ):
                self.close()
        except (OSError, ValueError):  # the disk is full, or the evaluation has ended
            self.close()

    def _all_of_it(self) -> IO[bytes]:
        if self._whole is None:
            raise Unreadable(
                f"printed more than could be kept, which is at most {MAX_SPOOLED_BYTES:,} bytes; have it "
                "write its results to a file"
            )
        return self._whole
