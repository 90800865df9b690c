"""A measurement of ngspice's that fails leaves no number, or that of an earlier one with its name."""

import re

from vmch.evaluation.programs.printed import Unreadable

# The first is printed for `meas` and `.meas`, and the second for a `param` that rests on one.
FAILED_MEASUREMENT = re.compile(
    r"^[ \t]*(?:\.?meas(?:ure)? +\w+ +(\S+) .*failed!|(\w+) += +failed)[ \t]*$", re.MULTILINE | re.IGNORECASE
)


def failed_measurements(text: str) -> dict[str, str]:
    """Return the line of each measurement that has failed, by its name."""
    found = FAILED_MEASUREMENT.finditer(text) if "failed" in text else ()
    return {each[1] or each[2]: " ".join(each[0].split())[:80] for each in found}


def require_measured(failed: dict[str, str], name: str, key: str) -> None:
    """Refuse an output whose label or regular expression names a failed measurement."""
    words = re.sub(r"\\[A-Za-z]", " ", key)
    for measurement, line in failed.items():
        if re.search(rf"(?<!\w)(?<!\w\(){re.escape(measurement)}(?![\w])", words, re.IGNORECASE):
            raise Unreadable(
                f"says that the measurement {measurement} failed, which is to give {name}: {line!r}"
            )
