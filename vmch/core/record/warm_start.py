"""What earlier searches of a run leave to a new one: data, and nothing of how they searched."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vmch.core.record.rows import Rows


@dataclass(frozen=True)
class WarmStart:
    """Resuming a checkpoint and loading a saved solver both fill the archive from this."""

    tally: dict[str, Any]  # the archive's
    failures: int
    batches: int
    rows: Rows  # all the evaluations, or the best one and those that the search held

    def best(self) -> Rows:
        """Return a saved solver's best row. A reduced search's other rows may have estimated values."""
        return self.rows[: 1 if self.tally["best"] else 0]

    def as_data(self) -> dict[str, Any]:
        counts = {"tally": self.tally, "failures": self.failures, "batches": self.batches}
        return counts | {"x": self.rows.x.tolist(), "values": [each.tolist() for each in self.rows.values]}

    @classmethod
    def from_data(cls, data: dict[str, Any], dimension: int) -> "WarmStart":
        x = np.array(data["x"], float).reshape(-1, dimension)
        f, *limits = data["values"]
        g, h = (np.array(each, float).reshape(len(x), len(each[0]) if each else 0) for each in limits)
        return cls(data["tally"], data["failures"], data["batches"], Rows(x, np.array(f, float), g, h))
