"""The plots of a study, and the numbers behind them."""

import numpy as np
import pytest
from made_studies import HIGH, LOW, by_problem, study

from vmch.core.record.history import log_steps
from vmch.report import statistics
from vmch.report.study.plots.overall import overall_plots
from vmch.report.study.plots.problems import problem_plots
from vmch.report.study.plots.writing import write_all
from vmch.report.study.problem_results import TARGETS


def test_the_share_of_targets_and_the_critical_difference():
    made = study({"a": {"p": [1.0], "q": [1.05]}, "b": {"p": [np.nan], "q": [5.0]}})
    ecdf, _ = overall_plots(made, by_problem(made))
    a, b = (line.get_ydata() for line in ecdf.draw().axes[0].lines)
    assert (a[-1], b[-1]) == pytest.approx([(len(TARGETS) + 4) / 36, 1 / 36])
    assert statistics.critical_difference(4, 14) == pytest.approx(1.25, abs=0.005)  # Demšar's example


def test_a_gap_is_measured_from_the_best_found_where_that_beats_the_best_known():
    known, beaten = by_problem(study({"a": {"p": LOW, "q": LOW - 0.5}}))
    assert (known.best, known.source, beaten.best, beaten.source) == (1, "best known", 0.5, "best found")
    assert set(log_steps(1000)) < set(known.lines[0].timeline.steps)


@pytest.mark.parametrize(
    ("finals", "expected"),
    [
        ([LOW, HIGH], ["convergence", "spread"]),
        ([LOW * 0 + 1, LOW * 0 + 1], ["convergence"]),
        ([LOW * np.nan, LOW * np.nan], ["violation"]),
        ([[1e300, -1e300], [np.nan, 0]], ["convergence", "violation", "spread"]),
    ],
)
def test_only_plots_with_something_to_show_are_drawn(tmp_path, finals, expected):
    made = study({r"$\a$": {"p": finals[0]}, "_b": {"p": finals[1]}})
    assert overall_plots(made, by_problem(made)) == []
    drawings = write_all(problem_plots(by_problem(made)[0], "p", spread=True), tmp_path)
    assert list(drawings) == [f"{kind}-p" for kind in expected]
    for name in drawings:
        assert b'width="244.8pt"' in (tmp_path / f"{name}.svg").read_bytes()
        assert b"/Type3" not in (tmp_path / f"{name}.pdf").read_bytes()
