"""Plots use a subset of DejaVu, since embedding the whole font adds two thirds to a plot's time."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

WHOLE = "DejaVu Serif"  # it comes with Matplotlib, and serves for the letters that the copy lacks
SLIM = "vmch Serif"
_LETTERS = "".join(map(chr, range(32, 127))) + "⁻⁰¹²³⁴⁵⁶⁷⁸⁹≤−…"


def _write_slim(file: Path) -> None:
    from fontTools import subset
    from matplotlib.font_manager import findfont

    options = subset.Options(layout_features=[], hinting=False, notdef_outline=True)
    options.drop_tables += ["FFTM", "GPOS", "GSUB", "GDEF", "MATH"]
    with subset.load_font(str(findfont(WHOLE)), options) as font:
        subsetter = subset.Subsetter(options)
        subsetter.populate(text=_LETTERS)
        subsetter.subset(font)
        for record in font["name"].names:
            if record.nameID in (1, 4, 6):  # the family's name, the full one, and PostScript's
                record.string = SLIM.replace(" ", "-") if record.nameID == 6 else SLIM
            elif record.nameID in (2, 17):  # Matplotlib would take "Book" for a lighter weight
                record.string = "Regular"
        font.save(file)


@cache
def slim_font() -> str:
    """Register the copy with Matplotlib for the life of this process, and return its name."""
    from matplotlib.font_manager import fontManager

    folder = Path(tempfile.mkdtemp(prefix="vmch-font-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    _write_slim(folder / "slim.ttf")
    fontManager.addfont(folder / "slim.ttf")
    return SLIM
