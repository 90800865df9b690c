from xml.etree import ElementTree

import pytest

from vmch.errors import InputError
from vmch.report.run.trade_off import draw, write_plot


def trade_off(values, *results, objective="mass"):
    answers = [
        {"constants": {"limit": value}, "fun": fun, "success": success, "objective": objective}
        for value, (fun, success) in zip(values, results, strict=False)
    ]
    return {"constant": "limit", "values": values, "answers": answers}


def test_only_feasible_designs_are_on_the_line_and_the_rest_are_named(tmp_path):
    data = trade_off(
        [5, 4, 3, 2, 6], (88.5, True), (99, True), (70, False), (None, False), objective="$質量$ <\0"
    )
    assert str(draw(data).axes[0].lines[0].get_ydata().tolist()) == "[nan, nan, 99.0, 88.5, nan]"
    write_plot(data, file := tmp_path / "plot.SVG")
    texts = [each.text for each in ElementTree.parse(file).iterfind(".//{*}text")]
    assert {"88.5", "99", "limit", "best $質量$ <", "not solved yet"} < set(texts)
    assert texts.count("nothing feasible found") == 2


@pytest.mark.parametrize(
    "data",
    [
        trade_off([3, 4]),
        trade_off([0], (0, True)),
        trade_off([1e-9, 1e9], (1e308, True), (-1e308, True)),
        trade_off([1e-9, 1, 1e9], (1e-300, True), (1, True), (1e300, True)),
    ],
)
def test_any_trade_off_can_be_drawn(data, tmp_path):
    write_plot(data, tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"plot\.doc: a plot's name must end in \.svg, \.png or \.pdf"):
        write_plot(trade_off([3, 4]), tmp_path / "plot.doc")
