"""`vmch evaluations` shows a checkpoint's log, as a summary or as CSV."""

import csv
import io
from collections import Counter
from itertools import count
from pathlib import Path

import numpy as np

from vmch.checkpoint.evaluations import Evaluations
from vmch.checkpoint.store import read_evaluations
from vmch.errors import InputError
from vmch.io.files import write_output
from vmch.io.tables import Cell, Table, as_csv
from vmch.problem import best_first

PRINTED_ROWS = 10  # the latest evaluations
PRINTED_VARIABLES = 6
_CSV_CHUNK_ROWS = 10_000


def show(file: Path, out: Path | None) -> None:
    """Print a summary of a checkpoint's evaluations, and write them all as CSV if `out` is given."""
    log = read_evaluations(file)
    if out is not None:
        if out.exists() and out.samefile(file):
            raise InputError(f"--csv would overwrite the checkpoint {file}")
        if out.exists() and out.suffix.lower() in (".yaml", ".yml", ".py", ".vmch", ".xlsx", ".xlsm"):
            raise InputError(f"--csv would overwrite {out}, which is no CSV file")
        _write_csv(log, out)
    earlier = log.settings.get("inherited", {}).get("tally", {}).get("evals")
    print(
        f"{len(log):,} evaluations, {log.failed.sum():,} failed, {log.seconds.sum():.3g} s in the function"
        + (f"; before them, {earlier:,} that a saved solver did not keep" if earlier else "")
    )
    if len(log):
        print(f"\n{_latest(log).plain()}\n\n{_phases(log).plain()}")
    for reason, n in Counter(log.reason[log.failed]).most_common(3):
        print(f"\n{n} failed: {''.join(c if c.isprintable() or c == chr(10) else ' ' for c in reason)}")
    if out is not None:
        print(f"\nWrote {out}")


def _point(log: Evaluations, row: int) -> list[Cell]:
    values = log.x[row].tolist()
    for j, names in log.settings.get("categories", {}).items():
        values[int(j)] = names[int(values[int(j)])]
    return values


def _latest(log: Evaluations) -> Table:
    violation = log.violations()
    names = log.settings["variables"]
    best = best_first(-log.f if log.settings["maximize"] else log.f, violation)[0]
    # A laboratory numbers its experiments, and `tell` says which is best.
    measured = "pending" in log.settings
    header = [
        "experiment" if measured else "evaluation",
        "phase",
        "f",
        "violation",
        "seconds",
        *names[:PRINTED_VARIABLES],
    ]
    table = Table(header, digits=8, labels=2, rough={"violation", "seconds"})
    for k in sorted({best, *range(len(log))[-PRINTED_ROWS:]}):
        values = ["failed", ""] if log.failed[k] else [log.f[k], violation[k]]
        label = str(log.number[k] + 1 if measured else k + 1)
        if k == best and violation[k] < np.inf and not measured:
            label += " (best)"
        table.rows.append([label, log.phase[k], *values, log.seconds[k], *_point(log, k)[:PRINTED_VARIABLES]])
    return table


def _phases(log: Evaluations) -> Table:
    failed = Counter(log.phase[log.failed])
    rows = [[name, n, failed[name]] for name, n in Counter(log.phase).items()]
    return Table(["phase", "evaluations", "failed"], rows)


def _write_csv(log: Evaluations, out: Path) -> None:
    content = _as_csv_file(log)
    if out.exists() and not out.is_file():  # such as /dev/stdout, which holds nothing to lose
        out.write_bytes(content)
        return
    # An earlier release kept no receipts, but nothing is lost of a table that has only grown.
    if out.is_file() and out.stat().st_size < len(content) and content.startswith(out.read_bytes()):
        write_output(out, out.read_bytes())
    write_output(out, content)


def _as_csv_file(log: Evaluations) -> bytes:
    columns = log.columns()
    texts = {text for column in columns.values() if column.dtype == object for text in column}
    # The byte-order mark makes Excel read text that is not ASCII.
    encoding = "utf-8" if all(map(str.isascii, {*columns, *texts})) else "utf-8-sig"
    stream = io.TextIOWrapper(content := io.BytesIO(), encoding, newline="")
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(as_csv, ["evaluation", *columns]))
    for first in range(0, len(log), _CSV_CHUNK_ROWS):
        parts = (_cells(column[first : first + _CSV_CHUNK_ROWS]) for column in columns.values())
        writer.writerows(zip(count(first + 1), *parts))
    stream.flush()
    return content.getvalue()


def _cells(column: np.ndarray) -> list[Cell]:
    if column.dtype == object:
        return list(map(as_csv, column))
    return (column.astype(int) if column.dtype == bool else column).tolist()
