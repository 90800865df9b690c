"""A number in a program's output is read whole or not at all."""

import json
import os
import random
import re
from contextlib import suppress

import pytest

import vmch
from vmch.evaluation.programs.outputs import Unreadable, read_outputs

posix = pytest.mark.skipif(os.name != "posix", reason="needs `cat` as the program")
HEADING = " total volume for set {} and time  0.1000000E+01\n\n        {}\n\n"


def read(text, key):
    return read_outputs(text, {"s": key})["s"]


@pytest.fixture
def solve_printing(tmp_path):
    def solve(text, outputs):
        (tmp_path / "printed.txt").write_text(text, "utf-8")
        (tmp_path / "p.yaml").write_text(
            "variables: {a: [0, 1]}\nminimize: s\n"
            f"program: {{command: [cat, printed.txt], outputs: {json.dumps(outputs)}}}"
        )
        return vmch.solve(vmch.load_problem(tmp_path / "p.yaml"), seed=0, max_evals=1).fun

    return solve


@posix
@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (
            "Stress = 300\nAllowable Stress = 150\n",
            "two labels .*'Stress = 300' and 'Allowable Stress = 150'",
        ),
        ("Stress 1 = 300\n", "longer label 'Stress 1'"),
        ("Stress = 1 234.5\n", "'1 234.5'"),
        ("Stress = 1.#INF\n", "'1.#INF'"),
        ("Stress = -1.#IND\n", "'-1.#IND'"),
    ],
)
def test_a_doubtful_output_stops_a_run_with_the_cause(solve_printing, text, complaint):
    with pytest.raises(vmch.InputError, match=complaint):
        solve_printing(text, {"s": "Stress"})


@posix
def test_a_run_reads_a_number_on_the_line_below_its_label(solve_printing):
    assert solve_printing("Stress =\r\n\r\n   300\r\n", {"s": "Stress"}) == 300


@pytest.mark.parametrize(
    ("text", "key"),
    [
        *(
            (f"Stress{rest}", "Stress")
            for rest in (
                *(" 300", ": 300.", "=3e2MPa", " = 300 MPa", " = 300%", " = 300 K", " = 300 m", " = 300m2"),
                *(" = 300eV", " = 300 +/- 2", " = 300±2", " = 300, Mass = 2", "=300,Mass=2", " = 300 2.5"),
                *(
                    " 300 MPa (limit: 400)",
                    " = 300 at= 1e-3",
                    " = 3.0E+02-1.0E+00",
                    " = 0.3+003",
                    " = 300 #1",
                ),
                *("\n300", ":\n\n  300 MPa\nDone", " = 1\nStress =\n300", " = 300\nPlotting Stress\n12"),
                *(" = 300\nStress\n1 20\n2 30", " = 900\nFinal Stress = 300", " = 300\nPeak Stress = 300"),
            )
        ),
        ("Allowable Stress = 150\nStress = 300", "Stress"),
        ("Computing Stress now\nPeak Stress = 900\nPeak Stress = 300", "Stress"),
        ("step 1 error 1e-1 Stress 900\nstep 2 error 0.01 Stress 300", "Stress"),
        ("Stress = 300\nAllowable Stress = 150", "^ *Stress"),
        ("Stress = 150\nAllowable Stress = 300", "Allowable Stress"),
        ("Stress = 300\nStress limit = 150", "Stress ="),
        ("Stress 1 = 300\nStress 1.5 = 7\nStress 12 = 8", "Stress 1"),
        ("Stress (MPa) = 300", "Stress (MPa)"),
        ("v(2) = 300\nv2#branch = 1", "v(2)"),
        ("@r1[p] = 300\n@r1p = 1", "@r1[p]"),
        ("L = 300m", r"L = (\S+)m"),
        ("iter 1 node 4 Stress = 900\niter 2 node 7 Stress = 300", "Stress"),
        ("t=0.5 Stress = 900\nt=1.0 Stress = 300", "Stress"),
        ("Node 1 Stress = 300\nNode 2 Stress = 9", "Node 1 Stress"),
        ("Case 1\nStress = 900\nCase 1\nStress = 300", "Stress"),
        ("Case 1\nStress = 900\nCase 2\nStress = 1\nFinal Stress = 300", "Stress"),
        (
            "Stress = 900\nworst at node 5\nStress = 400\nworst at node 7\nStress = 300",
            "Stress",
        ),
        ("Stress = 300\nStress = high, so refine\n", r"Stress = ([\d.]+)"),
        ('{"it": 1, "node": 4, "s": 900}\n{"it": 2, "node": 7, "s": 300}', "s"),
        ("v(out) = 300\n meas ac out when v(out)=3 failed!", "v(out)"),
        ("R = 300k", r"R = ([\d.]+)k"),
        ("row,300,5", r"row,([^,]+)"),
        ("row,5,300", r"row,\d+,(\d+)"),
        ("row 300.0,2.5", r"row ([\d.]+)"),
        ("row 300 200", r"row (\d+) \d+"),
        ("row 100 300 200", r"row \S+ (\S+)"),
        ("1,2,300", r"(\d+)$"),
        ("span 100-300", r"span \d+-(\d+)"),
        (HEADING.format("EALL", "3.000000E+02"), "total volume"),
        (HEADING.format("EALL", "3.000000E+02"), "total volume for set EALL and time"),
        (HEADING.format("A", 300) + HEADING.format("B", 1), "total volume for set A"),
        ('{"s": 900}\n{"s": 300, "t": 1, "t": 2}\n{"done": true}', "s"),
        pytest.param(json.dumps({"s": 300, "parts": [{"s": 1}] * 500}, indent=1), "s", id="long JSON"),
    ],
)
def test_the_right_number_is_found(text, key):
    assert read(text, key) == 300


@pytest.mark.parametrize(
    "printed",
    [
        *("1,5", "1,234.5", "1.234,5", "1 234", "-12 345.5", "1\u202f234", "1'234.5", "1_000", "1.234.567"),
        *("1.5k", "2meg", "2MEG", "10u", "10µ", "4k7", "2.5m", "4.7K", "1.#INF", "-1.#IND00", "1.#J"),
        *("1/3", "1 / 3", "1 1/2", "10-20", "1.5-200", "10.25-300", "10 - 20", "10 to 20", "1..5", "1:30"),
        *("*****", "1.25-100.5", "1.2502.500", "1.0E+002.0E+00", "1.5E", "1.5e-", "1.5D+", "1.5E+ 3"),
        *("1.5 E+03", "1.5x10^3", "1.5 × 10⁻³", "10^3", "2**8", "1+2j", "1.0e0 - 2.5i", "0x1F", "1h30m"),
        *("12.5 e3", "12.5-"),
    ],
)
@pytest.mark.parametrize("key", ["Mass", r"Mass = (\S+)", r"Mass = ([-\d.*]+)", r"Mass = ([-\d.*]+).*"])
def test_a_part_of_a_number_is_never_its_value(printed, key):
    with pytest.raises(Unreadable, match=re.escape(repr(printed.partition("\n")[0]))):
        read(f"Mass = 7\nMass = {printed}\n", key)


@pytest.mark.parametrize(
    ("text", "key", "complaint"),
    [
        *(
            (f"Stress = 300{rest}Stress = 150", "Stress", "two labels")
            for rest in ("\nmax-", "\nLimits: ", "\nLimit 1 ", " (allowed ", ", allowed ", "\nFinal yield ")
        ),
        ("Peak Stress = 300\nMean Stress = 150", "Stress", "two labels"),
        ("Stress = 300\nAllowable Stress = 150", r"Stress = (\S+)", "two labels"),
        (HEADING.format("A", 300) + HEADING.format("B", 1), "total volume", "two labels"),
        *(
            (f"Stress{more} = 300", "Stress", "longer label")
            for more in (" 1 (MPa)", "-1", " 2 max", " [Pa]")
        ),
        ("Stress 1 300", "Stress", "part of the label"),
        ("Stress: 1 = 300", "Stress", "part of the label"),
        ("Mass Stress\n12 300", "Stress", "nothing"),
        *(
            (f"Stress = 900\nStress =\n{below}", "Stress", "alone on the next line")
            for below in ("", "1 300", "3 warnings", "1,5", "1.0e+03 *\n\n0.3", "300\n200", "Mass = 2")
        ),
        ("Stress =\n1.5k", "Stress", "1.5k"),
        ("v2 = 1", "v(2)", "nothing"),
        *((f"{mass} kg", r"([\d.]+) kg", mass) for mass in ("1,234.5", "1 234.5", "1,5", "1/3")),
        ('{"s": 300, "s": 150}', "s", "twice"),
        ('{"r": {"s": 300}, "r": {"s": 150}}', "r.s", "twice"),
        *((f'{{"s": 900}}\n{{"s": {last}', "s", "not valid") for last in ("30", "-1.#IND}", "1,5}", "nan}")),
        ('{"s": "1,5"}', "s", "1,5"),
        ("C = 1.5m", "C", "a unit or a multiplier"),
        *(
            (f"Stress = 900\nStress = {last}\n", key, re.escape(last.strip()))
            for last in ("NaN", "  -nan", "inf", "*****", "-300", "failed")
            for key in (r"Stress = ([\d.]+)", r"(?i)stress\s*= (?P<s>\d+(?:\.\d*)?)$")
        ),
        ("1.5 kg\nNaN kg", r"([\d.]+) kg", "NaN"),
        ("Bolt 1 force = 300\nBolt 2 force = 9", "force", r"300 \(Bolt 1\), 9 \(Bolt 2\)"),
        ("step 2 node 1 Stress = 300\nstep 2 node 2 Stress = 9", "Stress", "not be iterations"),
        ("Mode 1: f = 300\nMode 2: f = 900", "f", "not be iterations"),
        *(
            (f"{title.format(1)}\nStress = 300\n{title.format(2)}\nStress = 9", key, "not be iterations")
            for title in ("=== LOAD CASE {} ===", "Results for corner ss{}", "Mode {}", "Case {}: wind")
            for key in ("Stress", r"^Stress = (\S+)")
        ),
        ('{"case": "a", "s": 300}\n{"case": "b", "s": 9}', "s", r"300 \(case a\), 9 \(case b\)"),
    ],
)
def test_a_doubtful_place_is_refused(text, key, complaint):
    with pytest.raises(Unreadable, match=complaint):
        read(text, key)


def test_true_and_false_in_json_are_one_and_zero():
    assert read_outputs('{"a": true, "b": false}', ["a", "b"]) == {"a": 1, "b": 0}


@pytest.mark.parametrize(
    ("text", "count", "complaint"),
    [
        ("1,5", 2, "decimal comma"),
        ("1,5 2", 3, "decimal comma"),
        ("1,5;2,5", 4, "decimal comma"),
        ("1,234.5 7\n*****", 3, "digits in groups"),
        ("1,000", 2, "digits in groups"),
        ("1\u00a0234.5", 2, "digits in groups"),
        ("7\n1.#INF", 1, "2 numbers"),
        ("7 -1.#IND", 2, "'-1.#IND' for x1"),
        ("1.5-200", 1, "'1.5-200' does not count"),
        ("1.0E+00-2.0E+00", 2, "does not count"),
        ("1 *****", 2, "does not count"),
        ("x0 = 1.5k", 1, "'1.5k' for x0"),
    ],
)
def test_doubtful_numbers_in_order_are_refused(text, count, complaint):
    with pytest.raises(Unreadable, match=complaint):
        read_outputs(text, [f"x{k}" for k in range(count)])


@pytest.mark.parametrize("text", ["1,5,300", "*****\n2024-01-05 12:30\n50%\n1 5 300", "1 -1.#IND 300"])
def test_banners_and_unused_numbers_do_no_harm_in_order(text):
    assert read_outputs(text, ["a", None, "b"]) == {"a": 1, "b": 300}


def spellings(rng):
    """Return a value, the plain ways to print it, and ways of which a reader could take a part."""
    digits, exponent = rng.choice([-1, 1]) * rng.randrange(1001, 10_000), rng.randrange(-6, 5)
    value = float(f"{digits}e{exponent}")
    fixed, grouped, usual = f"{value:.7f}", f"{value:,.7f}", f"{value:.3E}"
    plain = [repr(value), fixed, usual, usual.replace("E", "D"), f"{value:+.6e}"]
    other = [
        *(grouped.replace(",", sign) for sign in ", '_\u00a0\u202f"),
        *(each.replace(".", ",") for each in (fixed, usual)),
        grouped.translate(str.maketrans(",.", ".,")),
        *(f"{value / size:.12g}{suffix}" for suffix, size in (("k", 1e3), ("meg", 1e6), ("u", 1e-6))),
        *(f"{digits}{sign}10^{exponent}" for sign in ("x", " × ", "*")),
        f"{digits * 10 ** (exponent + 6)}/1000000",
        *(usual[:-2], usual[:-3], usual.replace("E", " E"), "*" * 9, "1.#INF", "-1.#IND"),
    ]
    return value, plain, other


@pytest.mark.parametrize("seed", range(3))
def test_any_spelling_gives_its_value_or_a_failure(seed):
    rng = random.Random(seed)
    for _ in range(60):
        value, plain, other = spellings(rng)
        before = rng.choice(["", "SOLVER 2.1, 2024-01-05\n", "Yield Stress = 1\n", "Stress = 2\n"])
        label = "Stress" + rng.choice([" = ", ": ", "=", "\t", " =\n\n  "])
        unit, decoy = rng.choice(["", " MPa", "Pa"]), rng.choice(["Yield Stress = 1", "Stress 2 = 1"])
        for word in plain + other:
            whole = f"{before}{label}{word}{unit * word[-1].isdigit()}\n"
            readings = [
                (whole, {"s": "Stress"}, word in plain),
                (whole, {"s": r"^Stress[\s=:]*([-+\d.*]+)"}, word in plain),
                (whole + decoy, {"s": "Stress"}, False),
                (f"{before}7 {word}\n", [None, "s"], word in plain),
                (f'{before}{{"s": 2}}\n{{"s": "{word}"}}', {"s": "s"}, word in plain),
                (f'{before}{{"s": 2}}\n{{"s": {word}}}', {"s": "s"}, False),
            ]
            for text, outputs, must_be_read in readings:
                with suppress(*[Unreadable] * (not must_be_read)):
                    assert read_outputs(text, outputs) == {"s": value}, text
