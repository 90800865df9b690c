"""What programs can rely on, as data. `python tests/surface.py > FILE` pins that of the vmch on the path."""

import contextlib
import inspect
import io
import json
import re
from pkgutil import resolve_name

import yaml

import vmch
from vmch.cli import main

# Besides vmch's own names: what the manual and conf/ show, and what the scripts in experiments/ import.
PATHS = {
    "vmch.baselines": "PymooISRES SciPyDE",
    "vmch.cli": "main",
    "vmch.custom.files": "load_problem",
    "vmch.custom.scipy_style": "from_scipy minimize",
    "vmch.engine.driver": "Solver",
    "vmch.engine.loop": "LoopAlgorithm",
    "vmch.engine.run": "solve",
    "vmch.engine.search": "Points Task",
    "vmch.problem": "Problem best_first constraint_violations median_row",
    "vmch.reduction": "ReducedProblem Reduction derive reduce",
    "vmch.refine.plus": "Plus",
    "vmch.report.result_files": "load_entrants",
    "vmch.report.score": "Entrant problem_scores rank",
    "vmch.report.study": "load_study",
    "vmch.solver.experts": "Ballot EpsilonConstraint SelfAdaptivePenalty StochasticRanking "
    "SuperiorityOfFeasible",
    "vmch.solver.strategies": "Brood CurrentToPbest RandBestBase paper_strategies",
    "vmch.solver.voting": "Majority Weighted",
    "vmch.study.naming": "describe",
    "vmch.study.store": "Store resolve_uri",
    "vmch.study.tracking": "read_trial",
    "vmch.suite": "get_problem get_problems",
    "vmch.suite.listing": "catalogue",
    "vmch.tables": "Table",
}


def parameters(function):
    """Each one's name, kind, and default where that is a plain value."""
    plain = int | float | str | tuple | None
    return [
        [
            each.name,
            each.kind.name,
            "required"
            if each.default is each.empty
            else repr(each.default) * isinstance(each.default, plain),
        ]
        for each in inspect.signature(function).parameters.values()
    ]


def callables():
    paths = [f"{module}:{name}" for module, names in PATHS.items() for name in names.split()]
    found = {path: resolve_name(path) for path in [*(f"vmch:{name}" for name in vmch.__all__), *paths]}
    for path, owner in list(found.items()):
        if inspect.isclass(owner) and path.startswith(("vmch:", "vmch.engine.search")):
            found |= {f"{path}.{name}": each for name, each in inspect.getmembers(owner) if name[0] != "_"}
    documented = (inspect.isfunction, lambda each: inspect.isclass(each) and not issubclass(each, Exception))
    return {
        path: parameters(each) if any(test(each) for test in documented) else []
        for path, each in found.items()
    }


def printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        main(arguments)
    return output.getvalue()


def flattened(node, prefix=""):
    if not isinstance(node, dict):
        return {prefix[:-1]: node}
    return {
        key: value
        for name, each in node.items()
        for key, value in flattened(each, f"{prefix}{name}.").items()
    }


def surface():
    jobs = ("algorithm=paper", "algorithm=plus", "algorithm=scipy_de", "voting=weighted", "problem=custom")
    groups = re.findall(
        r"^  (\w+) +(\w.*)$", printed("run", "--help").split("Groups:")[1].split("Values:")[0], re.M
    )
    commands = ("ui", "problems", "report", "export", "score")
    return {
        "callables": callables(),
        "config": {
            job: flattened(yaml.safe_load(printed("run", job, "--cfg", "job", "--resolve"))) for job in jobs
        },
        "choices": {group: names.split(", ") for group, names in groups},
        "flags": {each: sorted(set(re.findall(r"--[a-z-]+", printed(each, "--help")))) for each in commands},
        "result": sorted(vmch.minimize(sum, [(0, 1)], max_evals=9)),
    }


if __name__ == "__main__":
    sections = (
        f' "{name}": '
        + (
            json.dumps(part)
            if isinstance(part, list)
            else "{\n" + ",\n".join(f"  {json.dumps({k: v})[1:-1]}" for k, v in part.items()) + "\n }"
        )
        for name, part in surface().items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
