"""The four search strategies (section III.C): two mutations, each with two crossovers."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from vmch.arrays import FloatArray, IntArray, kernel
from vmch.errors import require_choice


@dataclass(slots=True)
class Brood:
    """The n parents for which one strategy makes offspring in this generation."""

    parents: IntArray  # (n,) rows of `population`
    scale: FloatArray  # (n,) F
    crossover_rate: FloatArray  # (n,) CR
    population: FloatArray  # (N, D)
    f: FloatArray  # (N,)
    violation: FloatArray  # (N,) the lower wins, and then the lower f
    elite: IntArray  # the best p * N rows
    archive: FloatArray  # (A, D) parents that lost their place
    rng: np.random.Generator


class Strategy(Protocol):
    """May also have `min_population`, the number of distinct points that it needs."""

    def propose(self, brood: Brood) -> FloatArray:
        """One offspring for each parent, of shape (n, D). The solver repairs those outside the bounds."""


@dataclass(frozen=True)
class _Differential:
    crossover: str = "bin"

    def __post_init__(self) -> None:
        require_choice("crossover", self.crossover, ("bin", "exp"))

    def propose(self, brood: Brood) -> FloatArray:
        uniform = brood.rng.random((len(brood.parents), 5))  # three choose the points, two the crossover
        mutants = self.mutate(brood, uniform)
        cross = binomial if self.crossover == "bin" else exponential
        cross(mutants, brood.population, brood.parents, brood.crossover_rate, uniform)
        return mutants

    def mutate(self, brood: Brood, uniform: FloatArray) -> FloatArray:
        raise NotImplementedError


@dataclass(frozen=True)
class CurrentToPbest(_Differential):
    """DE/current-to-pbest/1 (eq. 8)."""

    min_population: ClassVar[int] = 3

    def mutate(self, brood: Brood, uniform: FloatArray) -> FloatArray:
        return current_to_pbest(
            brood.population, brood.parents, brood.scale, brood.elite, brood.archive, uniform
        )


@dataclass(frozen=True)
class RandBestBase(_Differential):
    """DE/rand/1* (eq. 9): the best of three random points is the base."""

    min_population: ClassVar[int] = 4

    def mutate(self, brood: Brood, uniform: FloatArray) -> FloatArray:
        return rand_best_base(brood.population, brood.parents, brood.scale, brood.f, brood.violation, uniform)


def paper_strategies() -> dict[str, Strategy]:
    return {
        "pbest_bin": CurrentToPbest("bin"),
        "pbest_exp": CurrentToPbest("exp"),
        "randr1_bin": RandBestBase("bin"),
        "randr1_exp": RandBestBase("exp"),
    }


# The kernels take their randomness as uniform numbers in [0, 1), so the run's generator is the only source.


@kernel
def current_to_pbest(
    x: FloatArray,
    parents: IntArray,
    scale: FloatArray,
    elite: IntArray,
    archive: FloatArray,
    uniform: FloatArray,
) -> FloatArray:
    size = len(x)
    mutants = np.empty((len(parents), x.shape[1]))
    for k, i in enumerate(parents):
        pbest = elite[int(uniform[k, 0] * len(elite))]
        r1 = _skip(int(uniform[k, 1] * (size - 1)), i)
        r2 = _skip(_skip(int(uniform[k, 2] * (size + len(archive) - 2)), min(i, r1)), max(i, r1))
        x_r2 = x[r2] if r2 < size else archive[r2 - size]
        for j in range(x.shape[1]):
            mutants[k, j] = x[i, j] + scale[k] * (x[pbest, j] - x[i, j]) + scale[k] * (x[r1, j] - x_r2[j])
    return mutants


@kernel
def rand_best_base(
    x: FloatArray, parents: IntArray, scale: FloatArray, f: FloatArray, v: FloatArray, uniform: FloatArray
) -> FloatArray:
    size = len(x)
    mutants = np.empty((len(parents), x.shape[1]))
    for k, i in enumerate(parents):
        r1 = _skip(int(uniform[k, 0] * (size - 1)), i)
        r2 = _skip(_skip(int(uniform[k, 1] * (size - 2)), min(i, r1)), max(i, r1))
        low, high = min(i, r1, r2), max(i, r1, r2)
        r3 = _skip(_skip(_skip(int(uniform[k, 2] * (size - 3)), low), i + r1 + r2 - low - high), high)
        if (v[r2], f[r2]) < (v[r1], f[r1]):
            r1, r2 = r2, r1
        if (v[r3], f[r3]) < (v[r1], f[r1]):
            r1, r3 = r3, r1
        if (uniform[k, 0] * (size - 1)) % 1.0 < 0.5:  # the swaps must not favour one direction
            r2, r3 = r3, r2
        for j in range(x.shape[1]):
            mutants[k, j] = x[r1, j] + scale[k] * (x[r2, j] - x[r3, j])
    return mutants


@kernel
def _skip(index: int, taken: int) -> int:
    """Step over a row that is taken. Applied in ascending order of `taken`, this draws without repeats."""
    return index + (index >= taken)


@kernel
def binomial(
    mutants: FloatArray, x: FloatArray, parents: IntArray, rate: FloatArray, uniform: FloatArray
) -> None:
    """Keep each of the mutant's coordinates with probability CR, and one for certain."""
    dimension = x.shape[1]
    for k, i in enumerate(parents):
        certain, key = int(uniform[k, 3] * dimension), np.uint32(uniform[k, 4] * 2.0**32)
        kept, threshold = mutants[k, certain], np.uint32(rate[k] * 2.0**31)
        for j in range(dimension):
            mutant, parent = mutants[k, j], x[i, j]
            mutants[k, j] = mutant if _scrambled(key, j) < threshold else parent
        mutants[k, certain] = kept


@kernel
def _scrambled(key: np.uint32, counter: int) -> np.uint32:
    """Uniform below 2^31, mixed with MurmurHash3's constants. A draw for each coordinate costs more."""
    z = np.uint32(key + np.uint32(counter) * np.uint32(0x9E3779B9))
    z = np.uint32(np.uint32(z ^ (z >> np.uint32(16))) * np.uint32(0x85EBCA6B))
    z = np.uint32(np.uint32(z ^ (z >> np.uint32(13))) * np.uint32(0xC2B2AE35))
    return np.uint32(z >> np.uint32(1))


@kernel
def exponential(
    mutants: FloatArray, x: FloatArray, parents: IntArray, rate: FloatArray, uniform: FloatArray
) -> None:
    """Keep a cyclic run of the mutant's coordinates, longer than m with probability CR^m."""
    dimension = x.shape[1]
    for k, i in enumerate(parents):
        start, length, chance = int(uniform[k, 3] * dimension), 1, rate[k]
        while length < dimension and uniform[k, 4] < chance:
            length, chance = length + 1, chance * rate[k]
        for j in range(start + length, dimension):
            mutants[k, j] = x[i, j]
        for j in range(max(start + length - dimension, 0), start):
            mutants[k, j] = x[i, j]
