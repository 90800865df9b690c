"""A study's data are laid out here as tidy tables, with one observation to a row."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from vmch.io.tables import Table
from vmch.report.study.configuration import Configuration

_TRIAL = ["label", "problem", "trial", "seed", "f", "violation", "feasible", "evals", "seconds"]
_RENAMED = {"seed": "study_seed"}  # the trial's own has that name


def trials(configurations: Sequence[Configuration]) -> Table:
    """Return a row for each trial, with its result, where it is stored, each setting, and any constants."""
    keys = list(dict.fromkeys(key for each in configurations for key in each.settings))
    singles = (origin.single for each in configurations for origin in each.origins.values())
    constants = list(dict.fromkeys(key for each in singles if each for key in each.columns))
    table = Table([*_TRIAL, "study", "run_id", *(_RENAMED.get(key, key) for key in keys), *constants])
    for each in configurations:
        settings = [_plain(each.settings.get(key)) for key in keys]
        for problem, sample in each.samples.items():
            origin = each.origins[problem]
            own: list[Any] = [origin.single and origin.single.columns.get(key) for key in constants]
            for k, end in sample.ends().items():
                result: list[Any] = [
                    end.seed,
                    end.f,
                    end.violation,
                    end.violation == 0,
                    end.evals,
                    end.seconds,
                ]
                place = origin.study, origin.trials[k]
                table.rows.append([each.label, problem, k, *result, *place, *settings, *own])
    return table


def curves(configurations: Sequence[Configuration]) -> Table:
    """Return a row for each trial and step, with the best point's values so far. The last is its result."""
    table = Table(["label", "problem", "trial", "evals", "f", "violation"])
    for each in configurations:
        for problem, sample in each.samples.items():
            for k, columns in sample.progress().items():
                table.rows += (
                    [each.label, problem, k, *row]
                    for row in zip(*map(np.ndarray.tolist, columns), strict=True)
                )
    return table


def runs(configurations: Sequence[Configuration]) -> Table:
    """Return a row for each parent run, with the identifier that `vmch rerun` and `vmch diff` take."""
    table = Table(["configuration", "problem", "study", "run ID"], labels=4)
    for each in configurations:
        table.rows += (
            [each.label, name, each.origins[name].study, each.origins[name].run_id] for name in each.samples
        )
    return table


def _plain(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value
