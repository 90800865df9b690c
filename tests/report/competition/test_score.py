import numpy as np
import pytest
from helpers import SHARED, needs_shared
from scipy import stats

from vmch.cli import main
from vmch.report import statistics
from vmch.report.competition.score import Entrant, rank

PUBLISHED = "SASS 0.0773 COLSHADE 0.1108 sCMAgES 0.1713 BiPop 0.2321"
PUBLISHED += " EnMODE 0.2728 VMCH 0.2764 DEQL 0.5652 FCHA 0.8601"


def trials(f, violation=0.0):
    return np.column_stack(np.broadcast_arrays(np.array(f, float, ndmin=1), violation))


@needs_shared
def test_the_published_totals(capsys):
    assert main(["score", "--against", str(SHARED / "entrants")]) == 0
    rows = capsys.readouterr().out.splitlines()[1:9]
    by_total = sorted(map(str.split, rows), key=lambda row: row[1])
    assert " ".join(word for row in by_total for word in row[:2]) == PUBLISHED
    assert [row[-1] for row in by_total] == list("12346578")  # rounding alone puts EnMODE before VMCH


def test_a_score_by_hand():
    # On rc01 (weight 1) the values are 1, 3 and 3 + 2; on rc34 (weight 4) they are 1, 0 and 0.
    field = [
        Entrant("a", {"rc01": trials(1), "rc34": trials(1)}),
        Entrant("b", {"rc01": trials(3), "rc34": trials(0)}),
        Entrant("c", {"rc01": trials(-9, 2), "rc34": trials(0)}),
    ]
    assert {each.name: each.total for each in rank(field)} == pytest.approx({"b": 0.1, "c": 0.2, "a": 0.8})


def test_holm():
    assert statistics.holm([0.01, 0.04, 0.03, 0.5]) == pytest.approx([0.04, 0.09, 0.09, 0.5])


def test_feasible_trials_come_first_and_rounding_ties():
    high, low = np.arange(10.0) + 20, np.arange(10.0)
    first = {"feasible": trials(high), "higher": trials(high), "same": trials(np.ones(10))}
    second = {"feasible": trials(low, 0.1), "higher": trials(low), "same": trials(np.ones(10) + 1e-13)}
    verdicts = statistics.compare(first, second)
    assert [verdict.outcome for verdict in verdicts] == ["win", "loss", "tie"]
    assert verdicts[1].p == pytest.approx(stats.mannwhitneyu(high, low, method="exact").pvalue)


def test_friedman_ranks():
    medians = [
        {"p": trials(1), "q": trials(1)},
        {"p": trials(2), "q": trials(1)},
        {"p": trials(0, 1), "q": trials(5)},
    ]
    ranks, problems, _ = statistics.friedman(medians)
    assert (ranks.tolist(), problems) == ([1.25, 1.75, 3], 2)
