"""What a run learns: which strategies succeed (eq. 10), and with which F and CR."""

import numpy as np

from vmch.arrays import BoolArray, FloatArray, IntArray, kernel

SPREAD = 0.1  # of F and CR around a remembered value, as in SHADE


class Competition:
    """Strategies are chosen in proportion to their successes."""

    def __init__(self, strategies: int, n0: float, reset: float | None) -> None:
        self.n0 = n0
        self.threshold = 1 / (5 * strategies) if reset is None else reset
        self.successes = np.zeros(strategies)
        self.probabilities = np.full(strategies, 1 / strategies)

    def choose(self, n: int, rng: np.random.Generator) -> tuple[IntArray, IntArray]:
        """Draw a strategy for each of n parents.

        Returns the parents grouped by strategy, and `edges`: strategy l has `[edges[l]:edges[l + 1]]`.
        """
        return _group(self.probabilities, rng.random(n))

    def update(self, new_successes: FloatArray) -> None:
        self.probabilities = _compete(self.successes, new_successes, float(self.n0), float(self.threshold))


@kernel
def _compete(successes: FloatArray, new_successes: FloatArray, n0: float, threshold: float) -> FloatArray:
    successes += new_successes
    q = (successes + n0) / np.sum(successes + n0)  # eq. 10, with n0 inside the sum so that q sums to 1
    if q.min() < threshold:
        successes[:] = 0.0
        q[:] = 1.0 / len(q)
    return q


@kernel
def _group(probabilities: FloatArray, uniform: FloatArray) -> tuple[IntArray, IntArray]:
    chosen = np.zeros(len(uniform), np.intp)
    for boundary in np.cumsum(probabilities[:-1]):
        chosen += uniform >= boundary
    edges = np.zeros(len(probabilities) + 1, np.intp)
    for strategy in chosen:
        edges[strategy + 1] += 1
    edges = np.cumsum(edges)
    parents, free = np.empty_like(chosen), edges.copy()
    for i, strategy in enumerate(chosen):
        parents[free[strategy]] = i
        free[strategy] += 1
    return parents, edges


class Memory:
    """For each strategy, the mean successful F and CR of its last few generations."""

    def __init__(self, strategies: int, length: int, initial: float) -> None:
        self.scale = np.full((strategies, length), float(initial))
        self.rate = np.full((strategies, length), float(initial))
        self.next_slot = np.zeros(strategies, np.intp)

    def sample(self, edges: IntArray, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """F and CR for parents grouped by strategy."""
        n = edges[-1]
        return _sample(self.scale, self.rate, edges, rng.random((n, 2)), rng.standard_normal(n))

    def update(self, edges: IntArray, scale: FloatArray, rate: FloatArray, gain: FloatArray) -> FloatArray:
        """Remember the F and CR that had a positive gain. Returns each strategy's number of successes."""
        return _remember(self.scale, self.rate, self.next_slot, edges, scale, rate, gain)


@kernel
def _sample(
    scales: FloatArray, rates: FloatArray, edges: IntArray, uniform: FloatArray, normal: FloatArray
) -> tuple[FloatArray, FloatArray]:
    scale, rate = np.empty(len(normal)), np.empty(len(normal))
    zero_at = np.arctan(-scales / SPREAD)
    for strategy in range(len(scales)):
        for k in range(edges[strategy], edges[strategy + 1]):
            slot = int(uniform[k, 0] * scales.shape[1])
            # Inverting the Cauchy distribution above 0 equals drawing again until F is positive.
            angle = np.pi / 2 - uniform[k, 1] * (np.pi / 2 - zero_at[strategy, slot])
            scale[k] = min(scales[strategy, slot] + SPREAD * np.tan(angle), 1.0)
            rate[k] = min(max(rates[strategy, slot] + SPREAD * normal[k], 0.0), 1.0)
    return scale, rate


@kernel
def _remember(
    scales: FloatArray,
    rates: FloatArray,
    next_slot: IntArray,
    edges: IntArray,
    scale: FloatArray,
    rate: FloatArray,
    gain: FloatArray,
) -> FloatArray:
    successes = np.zeros(len(scales))
    for strategy in range(len(scales)):
        start, stop, slot = edges[strategy], edges[strategy + 1], next_slot[strategy]
        successes[strategy] = np.count_nonzero(gain[start:stop])
        if successes[strategy]:
            scales[strategy, slot] = lehmer_mean(scale[start:stop], gain[start:stop])
            rates[strategy, slot] = lehmer_mean(rate[start:stop], gain[start:stop])
            next_slot[strategy] = (slot + 1) % scales.shape[1]
    return successes


@kernel
def lehmer_mean(values: FloatArray, weights: FloatArray) -> float:
    squares = total = 0.0
    for k in range(len(values)):
        squares += weights[k] * values[k] ** 2
        total += weights[k] * values[k]
    return squares / total if total > 0.0 else 0.0


@kernel
def gains(
    rows: IntArray, survives: BoolArray, f: FloatArray, v: FloatArray, new_f: FloatArray, new_v: FloatArray
) -> FloatArray:
    """How much each surviving offspring in `rows` improved on its parent: in violation, or else in f.

    The two have different units, so each is scaled by the generation's largest gain of its kind.
    """
    in_violation, in_f = np.zeros(len(rows)), np.zeros(len(rows))
    for k, i in enumerate(rows):
        if survives[i] and f[i] < np.inf:
            if new_v[i] < v[i]:
                in_violation[k] = v[i] - new_v[i]
            elif new_f[i] < f[i]:
                in_f[k] = f[i] / 2 - new_f[i] / 2
    return in_violation / (in_violation.max() or 1.0) + in_f / (in_f.max() or 1.0)
