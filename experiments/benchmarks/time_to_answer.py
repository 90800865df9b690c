"""The time until a feasible point within 1e-4 of the best value, on cheap problems, as a performance profile.

python experiments/benchmarks/time_to_answer.py measure    # about four minutes; saves the data, then draws
python experiments/benchmarks/time_to_answer.py draw       # the table and the plot, from the saved data

The problems are CEC2020's 29 of at most 14 variables. All solvers run in one warm process, on one thread, and
the clock is its processor time, which on an idle machine is the wall time. A solver that ends early is
restarted. Each gets whole batches evaluated where its interface can ask for them.
"""

import argparse
import csv
import time
import warnings
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import optimize
from threadpoolctl import threadpool_limits

import vmch
from vmch.compiling import compilation_timed
from vmch.io.tables import Table

DOCS = Path(__file__).parents[2] / "docs"
DATA, PLOT = DOCS / "data" / "speed" / "time-to-answer.csv", DOCS / "images" / "time-to-answer.png"
OPTIMA = {
    "rc18": 6059.714335,
    "rc28": 16958.2,
    "rc30": 2.65856,
}  # the listed values are those of other versions
GAP, TOLERANCE, SECONDS, BUDGET = 1e-4, 1e-4, 1.0, 100_000
FACTORS = (1, 2, 4, 16, 64)


class Over(BaseException):
    pass


class Race:
    """This is a problem that stops the solver at the first right answer, or when the time is up."""

    def __init__(self, problem, seconds):
        self.problem, self.lower, self.upper = problem, problem.lower, problem.upper
        best = OPTIMA.get(problem.name, problem.best_known)
        self.goal = best + GAP * max(abs(best), 0.01)
        self.p, self.q = (each.shape[1] for each in problem.evaluate(problem.lower[None])[1:])
        self.seconds, self.limit, self.began = np.inf, seconds, time.process_time()

    def __call__(self, x):
        x = np.clip(np.atleast_2d(x), self.lower, self.upper)
        x[:, self.problem.integers] = x[:, self.problem.integers].round()
        f, g, h = self.problem.evaluate(x)
        if (spent := time.process_time() - self.began) > self.limit or self.seconds < np.inf:
            raise Over
        # SLSQP ends a few roundings outside its inequalities.
        if (low := f <= self.goal).any() and (low & (g <= 1e-8).all(1) & (abs(h) <= TOLERANCE).all(1)).any():
            self.seconds = spent
            raise Over
        return f, g, h

    def as_inequalities(self, x):
        """Return f and at least one inequality, all finite, for the peers that need that."""
        f, g, h = self(x)
        rows = np.hstack([g, abs(h) - TOLERANCE, np.zeros((len(f), int(not self.p + self.q)))])
        return np.fmin(f, 1e30), np.fmin(rows, 1e30)


def remembering(function, size):
    """Return the function with a cache, so that a peer which asks for f and the constraints pays once."""
    known = {}

    def cached(x):
        if (key := x.tobytes()) not in known:
            if len(known) > size:
                del known[next(iter(known))]
            known[key] = function(x)
        return known[key]

    return cached


def plus(race, seed, budget=BUDGET):
    problem = vmch.Problem(race, race.lower, race.upper, race.problem.integers)
    vmch.solve(problem, seed=seed, max_evals=budget)


def slsqp(race, seed):
    """It works in the unit box, from a random point, with its own finite differences."""
    span = race.upper - race.lower
    at = remembering(lambda u: race(race.lower + u * span), 2 * len(span) + 2)
    limits = [{"type": "ineq", "fun": lambda u: -at(u)[1][0]}] * bool(race.p)
    limits += [{"type": "eq", "fun": lambda u: at(u)[2][0]}] * bool(race.q)
    start, box = np.random.default_rng(seed).random(len(span)), [(0, 1)] * len(span)
    settings = {"method": "SLSQP", "options": {"maxiter": 200, "ftol": 1e-10}}
    with suppress(ValueError, np.linalg.LinAlgError):
        optimize.minimize(lambda u: at(u)[0][0], start, bounds=box, constraints=limits, **settings)


def scipy_de(race, seed):
    def constraints(x):
        rows = race.as_inequalities(x.T)[1]
        return rows.T if x.ndim == 2 else rows[0]

    optimize.differential_evolution(
        lambda x: race.as_inequalities(x.T)[0] if x.size else np.empty(0),
        optimize.Bounds(race.lower, race.upper),
        constraints=optimize.NonlinearConstraint(constraints, -np.inf, 0),
        integrality=np.isin(np.arange(len(race.lower)), race.problem.integers),
        tol=1e-6,  # its default would stop short of the goal
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=seed,
    )


def pymoo_de(race, seed):
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Adapter(Problem):
        def _evaluate(self, x, out, *_, **__):
            out["F"], out["G"] = race.as_inequalities(x)

    rows = max(race.p + race.q, 1)
    problem = Adapter(n_var=len(race.lower), n_ieq_constr=rows, xl=race.lower, xu=race.upper)
    minimize(problem, DE(pop_size=50, variant="DE/best/1/bin", CR=0.9), ("n_gen", 1000), seed=seed)


def pygmo_de(race, seed):
    """Its self-adaptive constraint handling, around its differential evolution."""
    import pygmo

    class Adapter:
        def fitness(self, x):
            f, rows = race.as_inequalities(x)
            return np.concatenate([f, rows[0]])

        def get_bounds(self):
            return race.lower, race.upper

        def get_nic(self):
            return max(race.p + race.q, 1)

        def __deepcopy__(self, memo):
            return self

    search = pygmo.cstrs_self_adaptive(iters=1000, algo=pygmo.de(gen=1, seed=seed), seed=seed)
    pygmo.algorithm(search).evolve(pygmo.population(Adapter(), 30, seed=seed))


OURS = {"plus": plus, "plus with no budget": lambda race, seed: plus(race, seed, None)}
PEERS = {"Restarted SLSQP": slsqp, "SciPy's DE": scipy_de, "pymoo's DE": pymoo_de, "pygmo's DE": pygmo_de}


def problems():
    return [each for k in range(1, 34) if (each := vmch.get_problem(f"rc{k:02d}")).dimension <= 14]


def seconds(solver, problem, seed, limit=SECONDS):
    """Return the time to the answer, which is infinite if there was none within the limit."""
    race = Race(problem, limit)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"), suppress(Over):
        for restart in count():
            solver(race, seed + 1000 * restart)
    return race.seconds


def measure(solvers, seeds):
    """Return a row for each run. The solvers take turns, so that a slow spell of the machine hits all."""
    rows = []
    with threadpool_limits(1), compilation_timed(lambda _: None):
        for solver in solvers.values():  # which loads their modules and compiled loops
            for name in ("rc05", "rc15", "rc22", "rc24"):
                seconds(solver, vmch.get_problem(name), 10**6, 0.3)
        for problem in problems():
            for seed in seeds:
                times = {name: float(f"{seconds(each, problem, seed):.3g}") for name, each in solvers.items()}
                rows.append({"problem": problem.name, "seed": seed} | times)
    return rows


def save(rows):
    DATA.parent.mkdir(exist_ok=True)
    with DATA.open("w", newline="") as stream:
        writer = csv.DictWriter(stream, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def load():
    with DATA.open(newline="") as stream:
        return list(csv.DictReader(stream))


def ratios(rows, ours):
    """Return each run's time over that of the fastest, among the peers and this one of `OURS`."""
    names = [ours, *PEERS]
    times = np.array([[float(row[name]) for row in rows] for name in names])
    return dict(zip(names, times / times.min(axis=0).clip(max=SECONDS), strict=True))


def table(rows):
    """Return the share of runs that each solver finished within a factor of the fastest, and at all."""
    shares = Table(["Solver", "Fastest", *(f"Within {factor} times" for factor in FACTORS[1:]), "Solved"])
    for name, own in ratios(rows, "plus").items():
        shares.rows.append([name, *(f"{(own <= factor).mean():.0%}" for factor in (*FACTORS, 1e300))])
    return shares


def draw(rows):
    figure, factors = Figure(figsize=(9, 3.4), layout="constrained"), np.geomspace(1, 256, 400)
    titles = f"plus with max_evals={BUDGET:,}", "plus with no budget"
    for axes, ours, title in zip(figure.subplots(1, 2, sharey=True), OURS, titles, strict=True):
        styles = "-", "--", "-.", ":", (0, (5, 4))
        for (name, own), style in zip(ratios(rows, ours).items(), styles, strict=True):
            axes.plot(factors, 100 * (own[:, None] <= factors).mean(axis=0), linestyle=style, label=name)
        axes.set(title=title, xlabel="Time, over that of the fastest solver", xscale="log", ylim=(0, 100))
        axes.set_xticks(ticks := 2 ** np.arange(9), map(str, ticks))
        axes.set_xlim(factors[0], factors[-1])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("Runs within 1e-4, per cent")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(PLOT, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["measure", "draw"])
    parser.add_argument("--seeds", type=int, default=2)
    given = parser.parse_args()
    if given.what == "measure":
        save(measure(OURS | PEERS, range(given.seeds)))
    draw(rows := load())
    print(table(rows).markdown())


if __name__ == "__main__":
    main()
