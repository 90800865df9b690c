"""Studies whose results are made to order."""

import numpy as np

from vmch.report.study import Study
from vmch.report.study.configuration import Configuration
from vmch.report.study.problem_results import ProblemResults
from vmch.study.summary import Facts, Sample
from vmch.study.trial import Trial

LOW, HIGH = np.linspace(1, 2, 10), np.linspace(3, 4, 10)


def study(results, maximize=False, best_known=1.0):
    """`results[label][problem]` holds final values, reached from the start; NaN is an infeasible trial."""
    configurations = []
    for label, problems in results.items():
        configurations.append(Configuration({}, label))
        for problem, finals in problems.items():
            sample = Sample(Facts(problem, "", 1000, 1e-4, maximize, best_known))
            for k, f in enumerate(finals):
                f, v, empty = np.nan_to_num(f), float(np.isnan(f)), {"f": [], "violation": []}
                sample.add(Trial(k, k, [], f, v, not v, 1000, 0, "", "", {}, [v], [], empty, empty))
            configurations[-1].samples[problem] = sample
    return Study("s", configurations, sorted({p for each in results.values() for p in each}), [])


def by_problem(made):
    return [ProblemResults.on(made, problem) for problem in made.problems]


def sweep(problems, trials, labels="ab"):
    """Every trial of a label beats every trial of the next, on every problem."""
    names = [f"p{k}" for k in range(problems)]
    return {label: dict.fromkeys(names, LOW[:trials] + 2 * k) for k, label in enumerate(labels)}
