"""Random convex problems that are built around their KKT conditions, so their multipliers are known."""

from dataclasses import dataclass
from itertools import cycle

import numpy as np
from helpers import box

import vmch


@dataclass
class Known:
    problem: vmch.Problem
    least: float
    multipliers: np.ndarray  # of the inequalities


def printed(values, form):
    """Return values as a program prints them: with a count of digits, a format, or in single precision."""
    if form == "single":
        return values.astype(np.float32).astype(float)
    form = f".{form}g" if isinstance(form, int) else form
    return np.vectorize(lambda value: float(format(value, form)), otypes=[float])(values)


def all_printed(f, sides, digits):
    """`digits` is one form for all, or a tuple: the objective's, then those that the sides take in turn."""
    first, *others = digits if isinstance(digits, tuple) else (digits, digits)
    columns = [printed(side, form) for side, form in zip(sides.T, cycle(others))]
    return printed(f, first), np.column_stack(columns)


def known_optimum(seed, digits=17, curved=False, dimension=4, constraints=4):
    """Return a quadratic programme, or a problem whose objective and constraints are curved beyond that."""
    rng = np.random.default_rng(seed)
    best, root = rng.uniform(-1.2, 1.2, dimension), rng.normal(size=(dimension, dimension))
    hessian = root @ root.T / dimension + 0.3 * np.eye(dimension)
    normals = rng.normal(size=(constraints, dimension))
    binds = rng.permutation(constraints) < rng.integers(1, min(dimension, constraints) + 1)
    multipliers = binds * 10 ** rng.uniform(-0.7, 0.7, constraints)
    slacks = ~binds * 10 ** rng.uniform(-1.7, 0.3, constraints)
    gradient, least = -multipliers @ normals, rng.choice([-1, 1]) * 10 ** rng.uniform(0, 1.5)
    if rng.random() < 0.25:  # a bound binds too, if there is room for it
        best[0], gradient[0] = (2.0, gradient[0] - 1) if binds.sum() < dimension else (best[0], gradient[0])
    bends, skew = curved * rng.uniform(0, 0.5, constraints), curved * 0.6 * rng.normal(size=dimension)
    limits, units = rng.uniform(1, 5, constraints), 10.0 ** rng.integers(-2, 4, constraints)

    def outputs(x):
        step = x - best
        f = least + step @ gradient + (step @ hessian * step).sum(axis=1) / 2
        bowl = np.sqrt(1 + (step**2).sum(axis=1, keepdims=True)) - 1
        sides = step @ normals.T + 2 * bends * bowl + limits - slacks
        return f + np.expm1(step @ skew) - step @ skew, units * sides

    def evaluate(x):
        f, sides = all_printed(*outputs(x), digits)
        return f, sides - units * limits, None

    return Known(box(evaluate, dimension), least, multipliers / units)


def known_design(seed, digits=17, dimension=4, constraints=4):
    """Return a geometric programme, whose powers of sizes vary over decades as stresses and sags do."""
    rng = np.random.default_rng(seed)
    best, powers = 10 ** rng.uniform(-2, 2, dimension), rng.uniform(-3, 1.5, (constraints, dimension))
    binds = rng.permutation(constraints) < rng.integers(1, min(dimension, constraints) + 1)
    elasticities = binds * 10 ** rng.uniform(-1.2, -0.2, constraints)
    usage, limits = 1 - ~binds * rng.uniform(0.02, 0.7, constraints), 10 ** rng.uniform(0, 3, constraints)
    least = 10 ** rng.uniform(0, 3)

    def outputs(x):
        step = np.log(x / best)
        f = least * (np.exp(-step @ (elasticities @ powers)) + 0.2 * (np.cosh(step) - 1).sum(axis=1))
        return f, limits * usage * np.exp(step @ powers.T)

    def evaluate(x):
        f, sides = all_printed(*outputs(x), digits)
        return f, sides - limits, None

    lower, upper = best / rng.uniform(1.5, 10, dimension), best * rng.uniform(1.5, 10, dimension)
    return Known(vmch.Problem(evaluate, lower, upper), least, elasticities * least / limits)
