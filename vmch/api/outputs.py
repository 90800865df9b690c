"""The files that a command writes beside a checkpoint replace nothing that a person wrote."""

import json
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from vmch.errors import InputError
from vmch.io.files import RECEIPTS, is_untouched, require_replaceable, write_output
from vmch.result import trade_off

Plot = Callable[[dict[str, Any], Path], None]


def keep_earlier_output(file: Path) -> None:
    """Give another name to an output of a release that kept no receipts, since it may have been edited."""
    with suppress(FileNotFoundError):
        if f"[{json.dumps(file.name)}," in (file.parent / RECEIPTS).read_text("ascii", "replace"):
            return
    if file.is_file():
        names = (file.with_name(f"{file.stem}.earlier-{k}{file.suffix}") for k in count(1))
        kept = file.rename(next(name for name in names if not name.exists()))
        print(f"Kept the earlier {file.name} as {kept}.", file=sys.stderr)


def trade_off_files(beside: Path) -> tuple[Path, Path]:
    """Return the paths of a trade-off's table and plot."""
    stem = f"{beside.stem}.trade-off"
    return beside.with_name(f"{stem}.csv"), beside.with_name(f"{stem}.png")


def make_room_for_trade_off(beside: Path) -> None:
    """Refuse if a trade-off's files would replace a person's work."""
    sheet, picture = trade_off_files(beside)
    if sheet.is_file():
        with sheet.open("rb") as stream:
            header = stream.readline(1 << 20)
        if header.endswith(f",{trade_off.LIMITS}\n".encode()):
            keep_earlier_output(sheet)
            keep_earlier_output(picture)
    require_replaceable([sheet, picture])


def remove_trade_off(beside: Path) -> list[str]:
    """Remove the files of a trade-off that an edit has ended, unless a person has edited them. Say so."""
    lines = []
    for file in filter(Path.is_file, trade_off_files(beside)):
        outcome = "is out of date"
        with suppress(OSError):
            if is_untouched(file):
                file.unlink()
                outcome = "is removed"
        lines.append(f"The edit has ended the trade-off, so {file} {outcome}.")
    return lines


def write_trade_off(data: Mapping[str, Any], beside: Path, plot: Plot) -> str:
    """Write the table and the plot beside a file, and return a line that says so, or why not."""
    sheet, picture = trade_off_files(beside)
    try:
        make_room_for_trade_off(beside)
        write_output(sheet, trade_off.table(data).csv_file())
        plot(dict(data), picture)
    except (OSError, InputError) as error:  # the answer has been paid for
        return f"warning: the trade-off's files cannot be written ({error})"
    return f"Wrote {sheet} and {picture}."
