"""A study's page gathers its findings, tables and plots."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from vmch.report.pages import render
from vmch.report.plotting import Plot
from vmch.report.study.comparison_table import ComparisonTable
from vmch.report.study.loading import Study
from vmch.report.study.sections import Section
from vmch.result.summary import headline, tables
from vmch.suite import title


@dataclass(frozen=True)
class Page:
    """A `Page` holds all that the report shows."""

    study: Study
    findings: list[str]
    comparison: ComparisonTable
    results: Section
    sections: Sequence[Section]
    overall: list[Plot]
    by_problem: dict[str, list[Plot]]
    ensembles: list[Plot]

    @property
    def plots(self) -> list[Plot]:
        return [*self.overall, *(plot for each in self.by_problem.values() for plot in each), *self.ensembles]

    def render(self, drawings: Mapping[str, bytes]) -> bytes:
        """Return the page's file. `drawings` holds each plot's SVG."""
        problems = [self._problem(name) for name in self.by_problem]
        contents = {"drawings": drawings, "problems": problems, "designs": list(self._designs())}
        return render("study/page.html", vars(self) | contents)

    def _problem(self, name: str) -> dict[str, object]:
        table = self.results.table
        rows = [row[1:] for row in table.rows if row[0] == name]
        sample, *_ = self.study.samples_on(name).values()
        return {
            "name": name,
            "title": title(name) or ("maximised" if sample.facts.maximize else ""),
            "table": replace(table, header=table.header[1:], rows=rows, labels=1),
            "plots": self.by_problem[name],
        }

    def _designs(self) -> Iterator[dict[str, object]]:
        """Yield the best solution of each of a user's own problems."""
        for name in self.study.problems:
            samples = self.study.samples_on(name)
            found = {k: sample.design() for k, sample in samples.items()}
            if designs := {k: design for k, design in found.items() if design}:
                k, best = min(designs.items(), key=lambda item: item[1].key)
                origin = f"from {self.study.configurations[k].label}, trial {best.trial}."
                source = f"{headline(best.answer)}, {origin}".replace("., from", ", from")
                yield {"name": name, "source": source, "tables": tables(best.answer)}
