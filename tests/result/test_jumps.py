"""An answer warns of a jump only where an output of the model has one."""

import shutil

import numpy as np
import pytest
from known_optima import printed

import vmch

TUBE = """
constants: {load: 5000}
variables: {outer: [10, 60], wall: [1, 5]}
program:
  command:
    - awk
    - "BEGIN { a = 3.14159 * {wall} * ({outer} - {wall}); print a, {load} * (1 + 160 / {outer}) / a }"
  outputs: [area, stress]
minimize: area
constraints: {strength: stress <= 160, slender: outer / wall <= 25}
"""


@pytest.mark.skipif(not shutil.which("awk"), reason="needs awk")
@pytest.mark.filterwarnings("ignore:.*set aside")
def test_the_tube_has_no_jump_after_its_load_has_changed(tmp_path):
    (file := tmp_path / "tube.yaml").write_text(TUBE)
    for load, budget in (5000, 40), (4000, 15):
        problem = vmch.load_problem(file, {"load": load})
        result = vmch.solve(problem, seed=0, max_evals=budget, checkpoint=tmp_path / "tube.vmch")
    assert result.nfev == 15 and "jumps" not in result.message


def tube(load):
    def evaluate(x):
        outer, wall = x.T
        area = 3.14159 * wall * (outer - wall)
        return (
            printed(area, 6),
            np.c_[printed(load * (1 + 160 / outer) / area, 6) - 160, outer / wall - 25],
            None,
        )

    return vmch.Problem(evaluate, [10, 1], [60, 5])


def test_a_step_off_an_active_limit_is_no_jump():
    for seed in range(12):
        start = vmch.solve(tube(5000), seed=seed, max_evals=25).x
        for budget in 12, 15, 20:
            assert (
                "jumps"
                not in vmch.solve(tube(4000 + 20 * seed), seed=seed, max_evals=budget, x0=start).message
            )


@pytest.mark.parametrize("other", [{"values": ["thin", "thick"]}, {"min": 0, "max": 1000, "step": 1}])
def test_another_choice_or_step_is_no_jump(other):
    def model(a, b):
        return {"cost": (1 + (a - 0.3) ** 2) * (1 if b == "thin" or (b != "thick" and b > 600) else 1e4)}

    problem = vmch.from_function(model, {"a": (0, 1), "b": other}, minimize="cost")
    assert not any("jumps" in vmch.solve(problem, seed=seed, max_evals=60).message for seed in range(3))


@pytest.mark.parametrize("in_the_model", [True, False])
def test_only_the_model_is_suspected_of_a_jump_and_no_formula_of_the_variables(in_the_model):
    def model(a, b):
        return {"cost": a + b, "stress": float(f"{(500 if a < 0.5 else 0.01) * (2 - b):.6g}")}

    stress = "stress" if in_the_model else "(500 - 499.99 * floor(a + 0.5)) * (2 - b)"
    box = {"a": (0, 1), "b": (0, 1)}
    problem = vmch.from_function(model, box, minimize="cost", constraints={"limit": f"{stress} <= 235"})
    warned = ["jumps" in vmch.solve(problem, seed=seed, max_evals=80).message for seed in range(4)]
    assert any(warned) == in_the_model
