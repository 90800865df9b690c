"""`vmch diff` shows how two stored runs differ in their config, their code and their results."""

import difflib
import json
from collections.abc import Iterator, Mapping
from typing import Any

from vmch.io.tables import Table
from vmch.io.text import counted, decoded
from vmch.report import statistics
from vmch.study.config.identity import SOLVER
from vmch.study.summary import STATISTICS
from vmch.study.tracking.provenance import Provenance
from vmch.study.tracking.stored_run import StoredRun, same_result

_MAX_LINES = 200  # of one file's differences


def diff(first_id: str, second_id: str, uri: str | None) -> None:
    """Print the differences between two parent runs or trials."""
    first, second = runs = [StoredRun.read(each, uri) for each in (first_id, second_id)]
    for letter, run in zip("AB", runs, strict=True):
        print(f"{letter}: {run.name}, in study {run.store.study}")
    print("\nConfig", _differences(*map(_config, runs)), sep="\n")
    print("\nCode", *_code(first, second), sep="\n")
    print("\nResults", *_results(first, second), sep="\n")


def _differences(first: Mapping[str, Any], second: Mapping[str, Any]) -> str:
    table = Table(["", "A", "B"], labels=3)
    for key in {**first, **second}:
        if first.get(key, "-") != second.get(key, "-"):
            table.rows.append([key, *(str(each.get(key, "-")) for each in (first, second))])
    return table.plain() if table.rows else "The same."


def _config(run: StoredRun) -> dict[str, Any]:
    settings = {key: value for key, value in run.settings.items() if key != "code"}
    constants = run.single.columns if run.single else {}
    trials = f"trial {next(iter(run.trials))}" if len(run.trials) == 1 else len(run.trials)
    return {"problem": run.facts.name, "budget": run.facts.budget, "trials": trials, **constants, **settings}


def _code(first: StoredRun, second: StoredRun) -> Iterator[str]:
    """Compare what both runs have recorded, and then the text of the user's files."""
    records = [_code_record(run) for run in (first, second)]
    if first.settings["algorithm"] != second.settings["algorithm"]:  # each has a revision of its own
        records = [{key: each[key] for key in each if key not in ("code", SOLVER)} for each in records]
    if not (first.provenance and second.provenance):
        records = [
            {key: each[key] for key in each if all(key in other for other in records)} for each in records
        ]
        yield "An earlier release stored one of them, without its commit or files, so this is not complete."
    yield _differences(*records)
    texts = [_texts(run) for run in (first, second)]
    for path in [each for each in texts[0] if each in texts[1]]:
        lines = list(
            difflib.unified_diff(texts[0][path], texts[1][path], f"A: {path}", f"B: {path}", lineterm="")
        )
        if lines:
            yield "\n".join(["", *lines[:_MAX_LINES]])
        if len(lines) > _MAX_LINES:
            yield f"... and {len(lines) - _MAX_LINES} more lines"
    if first.provenance and second.provenance:
        yield from _hidden_differences(first.provenance, second.provenance)


def _hidden_differences(first: Provenance, second: Provenance) -> Iterator[str]:
    """Name the files that differ where the store does not show it."""
    others = {each.path: each for each in second.files}
    for file in first.files:
        other = others.get(file.path, file)
        if file.digest == other.digest:
            continue
        if not (file.member and other.member):
            yield f"{file.path} differs, and only its hash was stored."
        elif file.masked and file.masked == other.masked:
            yield f"{file.path} differs only in values that were not stored."


def _code_record(run: StoredRun) -> dict[str, Any]:
    record = {"code": run.settings["code"], **run.versions}
    record["vmch's commit"] = record.pop("commit", "-")
    if solver := json.loads(run.parent.data.tags.get("vmch.sources", "{}")).get(SOLVER):
        record[SOLVER] = solver
    if own := run.provenance:
        record |= {"your commit": (own.commit or "-")[:12], "uncommitted": " ".join(own.changed) or "-"}
        record |= {f"uncommitted {name}": each[:10] for name, each in own.hashes.items()}
        record |= {each.path: each.digest[:10] for each in own.files}
    elif run.facts.fingerprint:
        record["problem's files"] = run.facts.fingerprint
    return record


def _texts(run: StoredRun) -> dict[str, list[str]]:
    """Return the lines of each stored file that is text, without what a terminal would obey."""
    contents = run.sources()
    files = run.provenance.files if run.provenance else ()
    stored = {each.path: contents[each.member] for each in files if each.member in contents}
    texts = {path: decoded(content) for path, content in stored.items() if content and b"\0" not in content}
    return {
        path: ["".join(filter(str.isprintable, line.expandtabs())) for line in text.splitlines()]
        for path, text in texts.items()
    }


def _results(first: StoredRun, second: StoredRun) -> Iterator[str]:
    samples = first.sample(), second.sample()
    figures = [each.statistics() for each in samples]
    single = all(len(each) == 1 for each in samples)
    names = {"f": "f_best"} if single else {kind: f"f_{kind}" for kind in STATISTICS}
    names |= {
        "violation": "violation_median",
        "FR": "FR",
        "evaluations": "evals_mean",
        "seconds": "seconds_mean",
    }
    rows = [[name, *(each[key] for each in figures)] for name, key in names.items()]
    rows[-1][1:] = [float(f"{each:.3g}") for each in rows[-1][1:]]
    yield Table(["", "A", "B"], rows).plain()  # type: ignore[arg-type]
    if (first.facts.name, first.facts.maximize) != (second.facts.name, second.facts.maximize):
        yield "The problems differ, so their values are not comparable."
        return
    seeds = [{trial.seed: trial for trial in run.trials.values()} for run in (first, second)]
    if common := (seeds[0].keys() & seeds[1].keys()) - {None}:
        same = sum(same_result(seeds[0][seed], seeds[1][seed]) for seed in common)
        yield f"Of {counted(len(common), 'trial')} with the same seed, {same} ended at the same point."
    if min(map(len, samples)) > 1:
        (test,) = statistics.compare(*({"": each.minimised()} for each in samples))
        verdict = {"win": "A is better", "loss": "B is better", "tie": "The difference may be chance"}
        yield f"{verdict[test.outcome]} (rank-sum test, p = {test.p:.2g})."
        if statistics.too_few(len(samples[0]), len(samples[1]), 1):
            needed = statistics.trials_needed(1)
            yield f"With so few trials no difference could pass the test; run at least {needed} of each."
