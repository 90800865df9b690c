"""The configurations that ran one problem, and their gaps to the best value."""

from dataclasses import dataclass

import numpy as np

from vmch.arrays import FloatArray
from vmch.report.study.loading import Study
from vmch.study.timeline import SAME, Timeline, size_of

# Any feasible point, then relative gaps from 1 to 1e-8 in half decades.
TARGETS = np.array([np.finfo(float).max, *10 ** np.arange(0, -8.5, -0.5)])


@dataclass(frozen=True)
class Line:
    """A `Line` holds one configuration's trials on the problem, which make one line in a plot."""

    index: int  # among the study's configurations; it chooses colour, dashes and marker
    label: str
    timeline: Timeline


@dataclass(frozen=True)
class ProblemResults:
    """`ProblemResults` holds every configuration's trials on one problem, and the best value for gaps."""

    problem: str
    lines: list[Line]
    best: float  # to be minimised; infinite if nothing is known or feasible
    source: str  # "best known", or "best found" where the study beat that or there is none

    @classmethod
    def on(cls, study: Study, problem: str) -> "ProblemResults":
        samples = study.samples_on(problem)
        lines = [Line(k, study.configurations[k].label, each.timeline()) for k, each in samples.items()]
        found = min(float(line.timeline.gaps(0.0).min()) for line in lines)
        first = next(iter(samples.values()))
        if first.facts.best_known is not None:
            known = first.sign * first.facts.best_known
            if found >= known - SAME * size_of(known):
                return cls(problem, lines, known, "best known")
        return cls(problem, lines, found, "best found")

    def gaps(self, line: Line) -> FloatArray:
        """Return f less the best value for each trial and step, and infinity while a trial is infeasible."""
        return line.timeline.gaps(self.best if self.best < np.inf else 0.0)

    def relative_gaps(self, line: Line) -> FloatArray:
        return self.gaps(line) / (size_of(self.best) if self.best < np.inf else 1.0)

    @property
    def floor(self) -> float:
        """Return the smallest gap to draw on a log scale, which is that of a tie or of rounding."""
        gaps = np.concatenate([self.gaps(line).ravel() for line in self.lines])
        gaps = gaps[(gaps > 0) & (gaps < np.inf)]
        if self.best == np.inf or not gaps.size:
            return SAME
        return max(SAME * abs(self.best), float(gaps.min()) / 10, 1e-16 * min(float(np.median(gaps)), 1.0))

    def hitting_times(self, line: Line) -> FloatArray:
        """Return the evaluations that each trial took to reach each target: shape (targets, trials)."""
        return line.timeline.hitting_times(self.relative_gaps(line) <= TARGETS[:, None, None])
