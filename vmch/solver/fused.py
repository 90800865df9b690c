"""A generation of the paper's own experts and strategies as two compiled calls.

They chain the kernels that `VotingSearch` otherwise calls one by one, and give the same bits. A call from
Python costs as much as most of those kernels do.
"""

import numpy as np

from vmch.arrays import BoolArray, FloatArray, IntArray
from vmch.compiling import plain_kernel
from vmch.solver.adaptation import compete, gains, group, remember, sample
from vmch.solver.differential import breed
from vmch.solver.experts import all_prefer
from vmch.solver.population import leading_rows, replace_rows
from vmch.solver.voting import tally


@plain_kernel
def propose(
    x: FloatArray,
    f: FloatArray,
    violation: FloatArray,
    archive: FloatArray,
    elites: int,
    probabilities: FloatArray,
    scales: FloatArray,
    rates: FloatArray,
    uniform: FloatArray,
    normal: FloatArray,
    draws: FloatArray,
    kinds: BoolArray,
    lower: FloatArray,
    upper: FloatArray,
    retreat: float,
) -> tuple[FloatArray, tuple[IntArray, IntArray, FloatArray, FloatArray]]:
    """Lines 5 to 7. Returns the offspring, and the choices that made them."""
    n, offspring = len(f), np.empty(x.shape)
    parents, edges = group(probabilities, uniform[:n])
    scale, rate = sample(scales, rates, edges, uniform[n:].reshape(n, 3), normal)
    choices, donors = (parents, edges, scale, rate), (x, f, violation, leading_rows(f, violation, elites))
    breed(
        offspring, parents, kinds, edges, parents, scale, rate, *donors, archive, draws, lower, upper, retreat
    )
    return offspring, choices


@plain_kernel
def select(
    old: tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray],
    new: tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray],
    choices: tuple[IntArray, IntArray, FloatArray, FloatArray],
    uniform: FloatArray,
    pf: float,
    epsilon: float,
    weights: FloatArray,
    agreement: FloatArray,
    scales: FloatArray,
    rates: FloatArray,
    next_slot: IntArray,
    successes: FloatArray,
    n0: float,
    threshold: float,
    archive: FloatArray,
    archived: int,
) -> tuple[FloatArray, int]:
    """Lines 8 to 12. Returns the strategies' probabilities, and how many parents have been archived."""
    values, (parents, edges, scale, rate) = (old[1], old[4], new[1], new[4]), choices
    survives, _ = tally(all_prefer(*values, uniform, pf, epsilon), weights, agreement)
    gain = gains(parents, survives, *values)
    probabilities = compete(
        successes, remember(scales, rates, next_slot, edges, scale, rate, gain), n0, threshold
    )
    return probabilities, replace_rows(survives, *(old + new), archive, archived)
