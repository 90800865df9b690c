"""A configuration is one column of a report: the user's own settings, or someone's published results."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from vmch.arrays import FloatArray
from vmch.report.competition import precision
from vmch.report.competition.score import Entrant
from vmch.report.study.parents import Origin
from vmch.study.config.naming import Settings
from vmch.study.summary import Sample


@dataclass
class Configuration:
    """A `Configuration` is one set of settings, with its trials on each problem."""

    settings: Settings
    label: str = ""
    samples: dict[str, Sample] = field(default_factory=dict)  # by problem
    origins: dict[str, Origin] = field(default_factory=dict)
    source: Entrant | None = None  # if these are other people's results, which have no settings or curves
    named: bool = False  # whether a person chose its label

    @cached_property
    def roundings(self) -> dict[str, precision.Rounding]:
        return precision.roundings(self.source.trials) if self.source else {}

    def minimised(self) -> dict[str, FloatArray]:
        """Return, for each problem, rows of (f to minimise, violation) from best to worst."""
        return {name: sample.minimised() for name, sample in self.samples.items()}

    def entrant(self) -> Entrant:
        if self.source:
            return replace(self.source, name=self.label)
        curves = {
            name: each.records()[1][:, :, 1:] * [[each.sign], [1]] for name, each in self.samples.items()
        }
        return Entrant(self.label, self.minimised(), curves)


def comparable(*columns: Configuration) -> list[dict[str, FloatArray]]:
    """Return each column's `minimised` trials, at the precision of the coarsest published ones among them."""
    results = [each.minimised() for each in columns]
    return precision.at_common_digits(results, [each.roundings for each in columns])
