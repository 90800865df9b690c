"""How soon solvers come within 1% of the best value, with exact, six-digit, rough or noisy outputs.

python experiments/benchmarks/few_evaluations.py shares          # plus alone, at each budget
python experiments/benchmarks/few_evaluations.py profiles FILE   # all solvers, and a plot

A run is judged by the true values of the points that it evaluated, and ends with the first good one.
"""

import argparse
import importlib.util
import warnings
from contextlib import suppress
from functools import cache, partial
from itertools import count

import made_up
import numpy as np
from matplotlib.figure import Figure
from scipy import optimize

import vmch
from vmch.evaluation.pool import new_pool
from vmch.io.tables import Table

OPTIMA = {"rc28": 16958.2, "rc30": 2.65856}  # the listed values are those of other versions
PROFILE_BUDGET = 300


class Over(BaseException):
    pass


def cases(name):
    if name == "made up":
        return made_up.CASES
    if name == "large":
        return [made_up.sizing(dimension) for dimension in (40, 80, 120)]
    problems = (vmch.get_problem(f"rc{k:02d}") for k in range(1, 34))
    return [
        made_up.Case(p.name, partial(_one, p), p.lower, p.upper, OPTIMA.get(p.name, p.best_known), p.integers)
        for p in problems
        if p.dimension <= 14 and bool(len(p.integers)) == (name == "mixed")
    ]


def _one(problem, x):
    return [each[0] for each in problem.evaluate(x[None])]


class Meter:
    """The case as a solver sees it."""

    def __init__(self, case, outputs, budget, seed, goal=0.01):
        self.case, self.outputs, self.budget, self.goal = case, outputs, budget, goal
        self.rng, self.spent, self.gap, self.seen = np.random.default_rng(seed), 0, np.inf, {}
        self.p, self.q = map(len, case.evaluate((case.lower + case.upper) / 2)[1:])
        shape = 1 + self.p + self.q, len(case.lower)
        self.waves = np.random.default_rng([1, seed]).normal(0, 3000, shape) / (case.upper - case.lower)

    def pay(self, x):
        if self.spent == self.budget or self.gap <= self.goal:
            raise Over
        self.spent += 1
        f, g, h = self.case.evaluate(x)
        if (g <= 1e-8).all() and (np.abs(h) <= 1e-4).all() and np.isfinite(f):
            self.gap = min(self.gap, (f - self.case.best) / max(abs(self.case.best), 0.01))
        if self.gap <= self.goal:
            raise Over
        values = np.r_[f, g, h]
        if self.outputs == "six digits":
            values = np.array([float(f"{value:.6g}") for value in values])
        elif self.outputs == "noise":
            values *= self.rng.normal(1, 1e-3, len(values))
        elif self.outputs == "rough":
            values *= 1 + 1e-3 * np.sin(self.waves @ x)
        return values[0], values[1 : 1 + self.p], values[1 + self.p :]

    def at(self, part, u):
        """For peers, in the unit box. They ask for f, g and h apart, and pay once."""
        x, whole = (
            self.case.lower + np.clip(u, 0, 1) * (self.case.upper - self.case.lower),
            self.case.integers,
        )
        x[list(whole)] = x[list(whole)].round()
        if x.tobytes() not in self.seen:
            self.seen[x.tobytes()] = [np.nan_to_num(v, nan=1e30, posinf=1e30) for v in self.pay(x)]
        return self.seen[x.tobytes()][part]


def ours(call, meter, seed):
    """`call` says what `plus` is given: the budget, nothing, or the budget and a start or a batch size."""

    def evaluate(x):
        return tuple(map(np.array, zip(*map(meter.pay, x), strict=True)))

    case = meter.case
    start = (
        np.random.default_rng([2, seed]).uniform(case.lower, case.upper) if case.start is None else case.start
    )
    problem = vmch.Problem(evaluate, case.lower, case.upper, case.integers)
    if call == "batches of 8":
        solver = vmch.Solver(problem, seed=seed, max_evals=meter.budget)
        while not solver.done:
            solver.tell(*evaluate(solver.ask(8)))
        return
    vmch.solve(
        problem,
        seed=seed,
        max_evals=None if call == "nothing" else meter.budget,
        x0=start if call == "a start" else None,
    )


def scipys(method, options, meter, seed):
    """Restarted from random points."""
    limits = [{"type": "ineq", "fun": lambda u: -meter.at(1, u)}] if meter.p else []
    limits += [{"type": "eq", "fun": partial(meter.at, 2)}] if meter.q else []
    for start in np.random.default_rng(seed).random((meter.budget, len(meter.case.lower))):
        with suppress(ValueError, np.linalg.LinAlgError):
            box, f = [(0, 1)] * len(start), partial(meter.at, 0)
            optimize.minimize(f, start, method=method, bounds=box, constraints=limits, options=options)


def nomad(meter, seed):
    import PyNomad

    def answer(point):
        try:
            f, g, h = (meter.at(k, np.array([point.get_coord(j) for j in range(n)])) for k in range(3))
        except Over:  # it cannot be interrupted, but soon converges where all is the same
            f, g, h = -1e9, -np.ones(meter.p), np.zeros(meter.q)
        point.setBBO(" ".join(map(str, np.r_[f, g, np.abs(h) - 1e-4])).encode())
        return 1

    n, rng = len(meter.case.lower), np.random.default_rng(seed)
    for _ in count():
        settings = [f"BB_OUTPUT_TYPE OBJ{' PB' * (meter.p + meter.q)}", f"SEED {seed}", "DISPLAY_DEGREE 0"]
        settings += [f"MAX_BB_EVAL {meter.budget - meter.spent}"]
        PyNomad.optimize(answer, rng.random(n).tolist(), [0.0] * n, [1.0] * n, settings)
        if meter.spent == meter.budget or meter.gap <= meter.goal:
            return


SOLVERS = {
    "plus": partial(ours, "the budget"),
    "COBYQA": partial(scipys, "COBYQA", {"initial_tr_radius": 0.2, "final_tr_radius": 1e-8}),
    "COBYLA": partial(scipys, "COBYLA", {"rhobeg": 0.2, "tol": 1e-8}),
    "SLSQP": partial(scipys, "SLSQP", {"maxiter": 200, "ftol": 1e-10}),
} | ({"NOMAD": nomad} if importlib.util.find_spec("PyNomad") else {})


def measure(solver, meter, seed):
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), suppress(Over):
        solver(meter, seed)
    return meter.spent if meter.gap <= meter.goal else np.inf


def hits(pool, solver, name, outputs, budget, seeds):
    """The evaluations that each run took, infinite for a miss."""
    runs = [(Meter(case, outputs, budget, seed), seed) for case in cases(name) for seed in range(seeds)]
    return np.array([job.result() for job in [pool.submit(measure, solver, *run) for run in runs]])


def shares(pool, seeds):
    budgets = (100, 300, 1000)
    table = Table(["Problems", "Outputs", "Given", *map(str, budgets)])
    for name, outputs, call in (
        ("real", "exact", "nothing"),
        ("real", "six digits", "the budget"),
        ("real", "six digits", "batches of 8"),
        ("real", "rough", "a start"),
        ("real", "noise", "the budget"),
        ("mixed", "exact", "nothing"),
        ("made up", "six digits", "the budget"),
        ("large", "six digits", "a start"),
    ):
        run = cache(partial(hits, pool, partial(ours, call), name, outputs, seeds=seeds))
        unplanned = call in ("nothing", "batches of 8")  # so a longer run begins as a shorter one does
        solved = [(run(budgets[-1] if unplanned else budget) <= budget).mean() for budget in budgets]
        table.rows.append([name, outputs, call, *(f"{each:.0%}" for each in solved)])
        print(*table.rows[-1], flush=True)
    print(table.markdown())


def profiles(pool, seeds, file):
    panels = (("real", "exact"), ("real", "six digits"), ("made up", "six digits"))
    figure, steps = Figure(figsize=(10, 3.2), layout="constrained"), np.arange(1, PROFILE_BUDGET + 1)
    for axes, (name, outputs) in zip(figure.subplots(1, 3, sharey=True), panels, strict=True):
        for (label, solver), style in zip(SOLVERS.items(), ("-", "--", "-.", ":", (0, (5, 4))), strict=False):
            solved = 100 * (hits(pool, solver, name, outputs, PROFILE_BUDGET, seeds)[:, None] <= steps).mean(
                0
            )
            axes.plot(steps, solved, linestyle=style, label=label)
            print(name, outputs, label, f"{solved[99]:.0f}% {solved[-1]:.0f}%", flush=True)
        axes.set(title=f"{name}, {outputs}", xlabel="Evaluations", ylim=(0, 100), xlim=(0, PROFILE_BUDGET))
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("Runs within 1%, per cent")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(file, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["shares", "profiles"])
    parser.add_argument("file", nargs="?", default="profiles.png")
    parser.add_argument("--seeds", type=int, help="10 for shares, and 3 for profiles")
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    with new_pool(given.workers) as workers:
        if given.what == "shares":
            shares(workers, given.seeds or 10)
        else:
            profiles(workers, given.seeds or 3, given.file)
