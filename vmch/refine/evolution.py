"""The voting searches of `plus`: their sizes, and the populations that they start from."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from vmch.arrays import FloatArray
from vmch.engine.search import Search, Task
from vmch.refine.probe import free_variables
from vmch.solver.paper import Paper
from vmch.solver.settings import VotingSettings

if TYPE_CHECKING:
    from vmch.refine.plus import Plus


def voting_search(settings: "Plus", task: Task) -> Search:
    """Algorithm 1 with a population that suits the task's budget, and shrinks to a fifth."""
    fewest = settings.min_population
    population = max(min(round(0.6 * task.budget**0.5), settings.population), fewest)
    final = min(max(fewest, 6, population // 5), population) if settings.shrink else None
    shared: dict[str, Any] = {field.name: getattr(settings, field.name) for field in fields(VotingSettings)}
    shared["population"] = population
    return Paper(**shared, final_population=final, release=0.0).start(task)


def around(task: Task, x: FloatArray, n: int) -> Task:
    """The task, to start from copies of `x` that all move a little, or have a few variables drawn anew."""
    rng, copies = task.rng, np.repeat(x, n, axis=0)
    if len(free_variables(task)) and rng.random() < 0.5:
        scale = 10 ** rng.uniform(-2.5, -0.7, (n, 1)) * (task.upper - task.lower)
        return replace(
            task, x0=(copies + scale * rng.standard_normal(copies.shape)).clip(task.lower, task.upper)
        )
    redrawn = rng.random(copies.shape) < max(0.15, 1 / x.shape[1])
    return replace(task, x0=np.where(redrawn, task.sample(n), copies))
