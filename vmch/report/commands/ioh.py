"""A configuration's trials are written here in IOHprofiler's format, for IOHanalyzer and IOHinspector."""

import json
from collections.abc import Iterator

import numpy as np

from vmch.io.files import file_name
from vmch.report.study.configuration import Configuration
from vmch.report.study.loading import Study
from vmch.study.summary import Sample

_FORMAT = "0.3.18"  # of IOHexperimenter, whose files these are like
_NOTHING_FEASIBLE = 1e30


def stand_ins(study: Study) -> dict[str, float]:
    """Return for each problem the y of an infeasible point, which is worse than any feasible f in the study.

    The format knows no constraints. Its readers take no infinity, and a logarithmic scale no change of sign.
    """
    found = {}
    for problem in study.problems:
        samples = list(study.samples_on(problem).values())
        gaps = np.concatenate([sample.timeline().gaps(0.0).ravel() for sample in samples])
        worst = float(max(gaps[np.isfinite(gaps)], default=_NOTHING_FEASIBLE))
        found[problem] = samples[0].sign * (2 * worst if worst > 0 else worst / 2 if worst < 0 else 1.0)
    return found


def files(
    study: Study, configuration: Configuration, stand_ins: dict[str, float]
) -> Iterator[tuple[str, str]]:
    """Yield the paths and texts of a configuration's files. Problems are numbered in the study's order."""
    for problem, sample in configuration.samples.items():
        number = study.problems.index(problem) + 1
        dimension = len(next(iter(sample.ends().values())).x)
        stem = f"f{number}_{file_name(problem)}"
        path = f"data_{stem}/IOHprofiler_f{number}_DIM{dimension}.dat"
        runs, text = _runs(sample, stand_ins[problem])
        index = {
            "version": _FORMAT,
            "suite": study.name,
            "function_id": number,
            "function_name": problem,
            "maximization": sample.facts.maximize,
            "algorithm": {"name": configuration.label, "info": str(configuration.settings["algorithm"])},
            "attributes": ["evaluations", "raw_y"],
            "scenarios": [{"dimension": dimension, "path": path, "runs": runs}],
        }
        yield f"IOHprofiler_{stem}.json", json.dumps(index, indent=1) + "\n"
        yield path, text


def _runs(sample: Sample, stand_in: float) -> tuple[list[dict[str, object]], str]:
    """Return each trial's entry in the index, and the data of all."""
    runs: list[dict[str, object]] = []
    lines = []
    ends = sample.ends()
    for k, (evals, f, violation) in sample.progress().items():
        # IOHinspector drops a row that repeats the last y, even of another run, so neighbours differ.
        worst = stand_in * (1 + 1e-9 * (len(runs) % 2))
        end = ends[k]
        # Readers find the start of a run by its row for the first evaluation.
        rows = {1: worst} | dict(
            zip(evals.tolist(), np.where(violation == 0, f, worst).tolist(), strict=True)
        )
        reached = next(step for step, y in rows.items() if y == rows[end.evals])
        best = {"evals": reached, "y": rows[end.evals], "x": end.x.tolist()}
        runs.append({"instance": 1, "evals": end.evals, "best": best})
        lines += ["evaluations raw_y", *(f"{step} {y:.16e}" for step, y in rows.items())]
    return runs, "\n".join(lines) + "\n"
