"""The places in a competition's score."""

from dataclasses import replace

import numpy as np
from made_studies import study

from vmch.report.competition.score import Entrant
from vmch.report.study.standing import standing


def test_rounding_alone_gives_no_place_in_the_score():
    def ranked(*theirs):
        made = study({"Ours": {"rc15": [2994.424466] * 3}})
        sample = made.columns[0].samples["rc15"]
        sample.facts = replace(sample.facts, rule="cec2020")
        others = [Entrant(str(f), {"rc15": np.array([[f, 0.0]])}) for f in theirs]
        table = standing(made.configurations, others).table
        return [dict(zip(table.header, row, strict=True)) for row in table.rows]

    rows = ranked(2994.424)
    assert [(row["total"], row["at published digits"], row["place"]) for row in rows] == [
        (0, 0, 1),
        (1, 0, 1),
    ]
    assert [row["place"] for row in ranked(2994.424, 2994.42)] == [1, 1, 1]
    assert [row["place"] for row in ranked(2994.424, 2994.423)] == [1, 2, 2]
    assert "place" not in ranked(2994.423)[0] | ranked(2994.425)[0]


def test_rounding_alone_gives_no_place_in_the_u_score():
    def entrant(name, f):
        return Entrant.from_curves(name, {"c01-d30": np.array([[[f, f], [0, 0]]] * 3, float)})

    table = standing([], [entrant("exact", 2994.424466), entrant("rounded", 2994.424)]).table
    assert table.rows[0][1] != table.rows[1][1]
    assert (table.header[-1], [row[-1] for row in table.rows]) == ("place", [1, 1])
