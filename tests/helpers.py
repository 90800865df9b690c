"""Small problems and builders that many tests share."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

import vmch
from vmch.core.points import Points
from vmch.solver.experts import Ballot

ROOT = Path(__file__).resolve().parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
SHARED = ROOT.parent / "shared" / "cec2020"
CEC2017 = SHARED.with_name("cec2017")

needs_cec2017 = pytest.mark.skipif(not CEC2017.is_dir(), reason="needs CEC2017's input files in ../shared")
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the organisers' files in ../shared")
both_presets = pytest.mark.parametrize("preset", ["paper", "plus"])


def budgets(**by_preset):
    """Give each preset its own `budget`. A step of `plus` can cost as much as generations of `paper`."""
    return pytest.mark.parametrize(("preset", "budget"), by_preset.items(), ids=list(by_preset))


def points(f, violation):
    n = len(f)
    nothing = np.empty((n, 0))
    return Points(np.zeros((n, 1)), np.array(f, float), nothing, nothing, np.array(violation, float))


def ballot(parents, offspring, progress=0.0, first_violations=(), seed=0):
    """`parents` and `offspring` are lists of (f, violation)."""
    groups = [points(*np.transpose(rows)) for rows in (parents, offspring)]
    return Ballot(*groups, progress, np.array(first_violations, float), np.random.default_rng(seed))


def on_a_line(x):
    """The least is 0.5, at (0.5, 0.5)."""
    return (x**2).sum(axis=1), None, x.sum(axis=1) - 1


def in_a_ball(x):
    """The least is -sqrt(D)."""
    return x.sum(axis=1), (x**2).sum(axis=1) - 1, None


def box(evaluate, dimension=2, reach=2.0, **details):
    return vmch.Problem(evaluate, np.full(dimension, -reach), np.full(dimension, reach), **details)


def rounded(function, digits=6):
    """As a program prints its outputs."""
    cut = np.vectorize(lambda value: float(f"{value:.{digits}g}"), otypes=[float])
    return lambda x: [None if each is None else cut(each) for each in function(x)]


def made_up(name):
    """A problem of the benchmark for few evaluations, and its best value."""
    cases = runpy.run_path(str(ROOT / "experiments/benchmarks/made_up.py"))["CASES"]
    (case,) = (case for case in cases if case.name == name)

    def evaluate(x):
        return map(np.array, zip(*map(case.evaluate, x), strict=True))

    return vmch.Problem(lambda x: tuple(evaluate(x)), case.lower, case.upper, case.integers), case.best


class Recorded:
    """A function that keeps every point that it is given."""

    def __init__(self, function):
        self.function, self.batches = function, []

    def __call__(self, x, *args):
        self.batches.append(np.array(x, ndmin=2))
        return self.function(x, *args)

    @property
    def points(self):
        return np.vstack(self.batches)


def reloaded_now_and_then(solver):
    """Loading repeats all the calls so far, so each load also passes through every earlier state."""
    return pickle.loads(pickle.dumps(solver)) if solver.nit < 8 or solver.nit % 50 == 0 else solver


def same(first, second):
    return (first.x.tolist(), first.fun, first.nfev) == (second.x.tolist(), second.fun, second.nfev)
