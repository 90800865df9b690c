"""CalculiX and ngspice as the program of a problem file, on models with an answer in closed form."""

import json
import math
import shutil

import pytest
from helpers import ROOT

import vmch
from vmch.cli import main

calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX (Debian's calculix-ccx)")
ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")

# A steel rod, 1 m long and of the section A, is pulled with 4 kN.
ROD = """\
*NODE
1, 0, 0, 0
2, 1, 0, 0
*ELEMENT, TYPE=T3D2, ELSET=ROD
1, 1, 2
*NSET, NSET=TIP
2
*MATERIAL, NAME=STEEL
*ELASTIC
2e11, 0.3
*SOLID SECTION, ELSET=ROD, MATERIAL=STEEL
{A}
*BOUNDARY
1, 1, 3
2, 2, 3
*STEP
*STATIC
*CLOAD
2, 1, 4000
*NODE PRINT, NSET=TIP
U
*EL PRINT, ELSET=ROD, TOTALS=ONLY
EVOL
*END STEP
"""
LIGHTEST_ROD = r"""
variables: {A: [5e-6, 9e-5]}
program:
  command: [ccx, rod]
  template: rod.inp
  output: rod.dat
  outputs:
    volume: total volume
    stretch: 'displacements .* TIP .*\s+2 +(\S+)'
minimize: 7850 * volume
constraints: {stiffness: 1000 * stretch <= 0.97}
"""

# A divider with a capacitor across its lower resistor is a low-pass filter.
FILTER = """\
low-pass filter
V1 in 0 dc 10 ac 1
R1 in out {R}
R2 out 0 3k
C1 out 0 {C}
.control
op
print v(out) i(v1)
ac dec 2000 10 100k
let relative = vm(out) * ({R} + 3000) / 3000
meas ac corner when relative=0.70710678
meas ac peak max vm(out)
meas ac never when vm(out)=2
ac lin 1 100 100
print v(in,out)
quit
.endc
.end
"""
SMALLEST_CAPACITOR = """
variables: {R: [200, 5000], C: [5e-8, 1e-6]}
program:
  command: [ngspice, -b, filter.cir]
  template: filter.cir
  outputs:
    level: v(out)
    current: i(v1)
    corner: corner
    peak: peak
minimize: 1e9 * C
constraints: {level: level >= 7.5, corner: corner <= 1000}
"""


@pytest.fixture
def write(tmp_path):
    def write(problem):
        for name, text in (("rod.inp", ROD), ("filter.cir", FILTER), ("p.yaml", problem)):
            (tmp_path / name).write_text(text)
        return tmp_path / "p.yaml"

    return write


@calculix
def test_calculix_gives_the_lightest_rod_and_every_logged_point_is_true(write, capsys):
    """CalculiX reads 20 characters of a number, and all the digits of one near 2e-5 take 21 or 22."""
    file = write(LIGHTEST_ROD)
    assert main(["solve", str(file), "max_evals=30", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["variables"]["A"] == pytest.approx(4000 / (2e11 * 0.97e-3), rel=1e-3)
    log = vmch.read_evaluations(file.with_suffix(".vmch"))
    assert not log.failed.any()
    assert log.f == pytest.approx(7850 * log.x[:, 0], rel=1e-5)


@calculix
@pytest.mark.parametrize("label", ["displacements", "displacements (vx,vy,vz) for set TIP and time"])
def test_neither_the_time_nor_a_nodes_number_is_taken_for_a_displacement(write, label):
    file = write(LIGHTEST_ROD.replace(r"displacements .* TIP .*\s+2 +(\S+)", label))
    with pytest.raises(vmch.InputError, match="pick a number from a table by a regular expression"):
        vmch.solve(vmch.load_problem(file), x0=[2e-5], max_evals=1)


@ngspice
def test_ngspice_gives_the_smallest_capacitor(write):
    """The level allows R = 1 kΩ at most, so the capacitor sees 750 Ω."""
    result = vmch.solve(vmch.load_problem(write(SMALLEST_CAPACITOR)), seed=0, max_evals=40)
    assert result.variables == pytest.approx({"R": 1000, "C": 1 / (2 * math.pi * 750 * 1000)}, rel=2e-3)
    expected = {"level": 7.5, "current": -2.5e-3, "corner": 1000, "peak": 0.75}
    assert (result.outputs, result.nfail) == (pytest.approx(expected, rel=2e-3), 0)


@ngspice
@pytest.mark.parametrize(
    ("label", "complaint"), [("v(in,out)", r"gave '\S+,\S+' for peak"), ("never", "measurement never failed")]
)
def test_a_complex_value_and_a_failed_measurement_are_no_numbers(write, label, complaint):
    file = write(SMALLEST_CAPACITOR.replace("peak: peak", f"peak: {label}"))
    with pytest.raises(vmch.InputError, match=complaint):
        vmch.solve(vmch.load_problem(file), x0=[1000, 2e-7], max_evals=1)


@calculix
def test_calculix_after_another_step_with_load_cases_and_tables(write, tmp_path):
    """The nodes come from a template of their own, which a first step turns into the file to include."""
    file = write(
        """
variables: {A: [5e-6, 9e-5], L: [1, 2]}
program:
  cases: {pull: {F: 4000}, push: {F: -6000}}
  templates: [rod.inp, nodes.txt]
  steps: [[cp, nodes.txt, nodes.inp], [ccx, rod]]
  env: {OMP_NUM_THREADS: 1}
  output: rod.dat
  outputs:
    stress: {after: stresses, column: 3, take: absmax}
    stretch: {after: displacements, column: vx, take: last}
minimize: A
constraints: {strength: stress <= 2e8}
"""
    )
    deck = ROD.replace("1, 0, 0, 0\n2, 1, 0, 0", "*INCLUDE, INPUT=nodes.inp").replace("4000", "{F}")
    (tmp_path / "rod.inp").write_text(deck.replace("*END STEP", "*EL PRINT, ELSET=ROD\nS\n*END STEP"))
    (tmp_path / "nodes.txt").write_text("1, 0, 0, 0\n2, {L}, 0, 0\n")
    result = vmch.solve(vmch.load_problem(file), x0=[2e-5, 2], max_evals=1)
    assert list(result.outputs.values()) == pytest.approx([2e8, 3e8, 2e-3, -3e-3], rel=1e-4)
    assert result.answer()["worst_cases"] == {"strength": "push"}


@ngspice
def test_ngspice_prints_a_table_over_several_pages_and_a_wide_one_in_parts(write, tmp_path):
    outputs = "{low: {column: vm(out), take: min}, high: {column: vm(out), take: max}}"
    file = write(SMALLEST_CAPACITOR.partition("  outputs")[0] + f"  outputs: {outputs}\nminimize: low")
    analysis = ".ac dec 50 1 10k\n.print ac vm(in) vp(in) vp(out) vm(out) vdb(out)\n.end\n"
    (tmp_path / "filter.cir").write_text(FILTER.partition(".control")[0] + analysis)
    result = vmch.solve(vmch.load_problem(file), x0=[1000, 1e-6], max_evals=1)
    gains = [0.75 / math.hypot(1, 2 * math.pi * 750e-6 * frequency) for frequency in (1e4, 1)]
    assert list(result.outputs.values()) == pytest.approx(gains, rel=1e-5)


@ngspice
def test_the_amplifier_holds_at_every_corner(tmp_path):
    problem = vmch.load_problem(ROOT / "experiments/problems/amplifier/amplifier.yaml")
    answer = vmch.solve(problem, seed=0, max_evals=50, checkpoint=tmp_path / "run.vmch").answer()
    assert (answer["success"], answer["nfail"], answer["fun"] < 5) == (True, 0, True)
    assert (answer["worst_cases"]["gain"], answer["worst_cases"]["swing up"]) == ("hot_low", "cold")


# A block of 100 mm² is pushed with 4 kN times the step's load, so its stress is 40 MPa times that.
BLOCK = """\
*NODE
1, 0, 0, 0
2, {L}, 0, 0
3, {L}, 10, 0
4, 0, 10, 0
5, 0, 0, 10
6, {L}, 0, 10
7, {L}, 10, 10
8, 0, 10, 10
*ELEMENT, TYPE=C3D8R, ELSET=E
1, 1, 2, 3, 4, 5, 6, 7, 8
*NSET, NSET=FOOT
1, 4, 5, 8
*NSET, NSET=TIP
2, 3, 6, 7
*MATERIAL, NAME=STEEL
*ELASTIC
210000, 0.3
*DENSITY
7.8e-9
*SOLID SECTION, ELSET=E, MATERIAL=STEEL
*BOUNDARY
FOOT, 1, 3
"""
PRINTS = "*EL PRINT, ELSET=E\nS\n*EL PRINT, ELSET=E, TOTALS=ONLY\nELSE\n*END STEP\n"
STEPS = {
    "static": f"*STEP\n*STATIC\n*CLOAD\nTIP, 1, -1000\n{PRINTS}",
    "lighter": f"*STEP\n*STATIC\n*CLOAD\nTIP, 1, -500\n{PRINTS}",
    "increments": f"*STEP, NLGEOM\n*STATIC, DIRECT\n0.25, 1\n*CLOAD\nTIP, 1, -1000\n{PRINTS}",
    "frequency": "*STEP\n*FREQUENCY\n2\n*END STEP\n",
    "buckle": "*STEP\n*BUCKLE\n2\n*CLOAD\nTIP, 1, -1\n*END STEP\n",
}
STRESS = "column: sxx, take: absmax"


@pytest.fixture
def block(tmp_path):
    def read(steps, output):
        (tmp_path / "block.inp").write_text(BLOCK + "".join(STEPS[each] for each in steps.split()))
        program = (
            f"{{command: [ccx, block], template: block.inp, output: block.dat, outputs: {{s: {output}}}}}"
        )
        (tmp_path / "p.yaml").write_text(f"variables: {{L: [90, 110]}}\nminimize: s\nprogram: {program}")
        return vmch.solve(vmch.load_problem(tmp_path / "p.yaml"), x0=[100], max_evals=1).fun

    return read


@calculix
@pytest.mark.parametrize(
    ("steps", "table"),
    [
        ("increments", ""),
        ("static frequency", ", table: 1"),
        ("static buckle", ", table: first"),
        ("lighter frequency static", ", table: last"),
        ("static lighter", ", table: all"),
    ],
)
def test_calculix_gives_the_static_stress_where_it_is_clear_which_table_that_is(block, steps, table):
    assert block(steps, f"{{{STRESS}{table}}}") == pytest.approx(40, rel=1e-3)


@calculix
@pytest.mark.parametrize(
    ("steps", "output", "listed"),
    [
        ("static frequency", f"{{{STRESS}}}", r"table 1 .*\(time 1\) gives 40, table 2 .*\(mode 1\)"),
        ("static frequency", f"{{{STRESS}, table: all}}", r"\(mode 2\)"),
        ("static buckle", f"{{{STRESS}, table: last}}", r"\(mode 2\)"),
        ("static buckle", "{after: stresses, column: 3, take: min}", "4 tables"),
        ("static lighter", f"{{{STRESS}}}", r"gives 40, table 2 .*\(time 2\) gives 20"),
        ("static frequency", "total internal energy", r"\(time 1\), .*\(mode 2\)"),
        ("static lighter", r"'stresses.*\s+1 +1 +(\S+)'", r"-40 \(time 1\), -20 \(time 2\)"),
    ],
)
def test_calculixs_steps_and_modes_are_listed_and_not_taken_for_iterations(block, steps, output, listed):
    with pytest.raises(vmch.InputError, match=listed):
        block(steps, output)


@pytest.fixture
def circuit(tmp_path):
    def read(commands, output, control=True):
        commands = f".control\n{commands}\nquit\n.endc" if control else commands
        (tmp_path / "f.cir").write_text(f"{FILTER.partition('.control')[0]}{commands}\n.end\n")
        program = f"{{command: [ngspice, -b, f.cir], template: f.cir, outputs: {{s: {output}}}}}"
        text = f"variables: {{R: [1, 2000], C: [0, 1]}}\nminimize: s\nprogram: {program}"
        (tmp_path / "p.yaml").write_text(text)
        return vmch.solve(vmch.load_problem(tmp_path / "p.yaml"), x0=[1000, 1e-6], max_evals=1).fun

    return read


@ngspice
@pytest.mark.parametrize("output", ["ugf", "'ugf ='", r"'^ugf\s*=\s*([-+.\de]+)'"])
@pytest.mark.parametrize("earlier", ["", "meas ac ugf when vdb(out)=-6\n"])
def test_a_failed_measurement_is_named_and_gives_no_earlier_value(circuit, earlier, output):
    with pytest.raises(vmch.InputError, match="says that the measurement ugf failed"):
        circuit(f"ac dec 9 10 1k\n{earlier}meas ac ugf when vdb(out)=3\nprint ugf", output)


@ngspice
@pytest.mark.parametrize("name", ["late", "twice"])
def test_a_failed_measurement_of_a_netlist_is_named(circuit, name):
    lines = ".tran 1m 2m\n.meas tran late when v(out)=9\n.meas tran twice param='2*late'\n.print tran v(in)"
    with pytest.raises(vmch.InputError, match=f"says that the measurement {name} failed"):
        circuit(lines, name, control=False)


@ngspice
@pytest.mark.parametrize(
    ("analysis", "output"), [("op", "v(out)"), ("dc V1 0 10 5", "{column: v(out), take: max}")]
)
def test_two_analyses_of_ngspice_are_not_taken_for_iterations(circuit, analysis, output):
    once = f"{analysis}\nprint v(out)\n"
    assert circuit(once * 2, output) == 7.5
    with pytest.raises(vmch.InputError, match=r"not be iterations of one: .*7\.5.*, .*6"):
        circuit(f"{once}alter R1 2k\n{once}", output)
