"""Whether a tuning's winner is better than the defaults, on the judge's problems."""

from collections.abc import Sequence

import numpy as np

from vmch.io.tables import Table
from vmch.io.text import listed
from vmch.problem import median_row
from vmch.report import statistics
from vmch.study.tracking.stored_run import StoredRun


def print_judgement(uri: str, default_ids: Sequence[str], tuned_ids: Sequence[str]) -> None:
    """Print both configurations' medians and losses on each problem, and what the rank-sum tests say."""
    default, tuned = (
        {run.facts.name: run.sample() for run in (StoredRun.read(each, uri) for each in ids)}
        for ids in (default_ids, tuned_ids)
    )
    finals = [{name: sample.minimised() for name, sample in each.items()} for each in (tuned, default)]
    tests = statistics.compare(*finals)
    words = {"win": "better", "tie": "no different", "loss": "worse"}
    table = Table(["problem", "default", "tuned", "default's loss", "tuned loss", "tuned is"], digits=3)
    for test in tests:
        samples = default[test.problem], tuned[test.problem]
        medians = (median_row(each.finals())[:2] for each in samples)
        shown = [f"({violation:.3g})" if violation else f"{f:.8g}" for f, violation in medians]
        table.rows.append([test.problem, *shown, *(each.loss() for each in samples), words[test.outcome]])
    before, after = (np.mean([sample.loss() for sample in each.values()]) for each in (default, tuned))
    parts = [f"{word} on {sum(test.outcome == outcome for test in tests)}" for outcome, word in words.items()]
    print(f"\n{table.plain()}\n\nEach value is the median trial's f, or in brackets its violation.")
    print(f"Judged on other seeds, the winner is {listed(parts)}, by rank-sum tests with Holm's correction.")
    if len(tests) > 1:
        overall = statistics.sign_test(*finals)
        judgement = "is more than chance" if statistics.significant(overall.p) else "may be chance"
        print(
            f"Its median is better on {overall.better} problems and worse on {overall.worse}, "
            f"which {judgement} (sign test, p = {overall.p:.2g})."
        )
    trials = len(next(iter(tuned.values())))
    if statistics.too_few(trials, trials, len(tests)):
        advice = f"raise judge.trials to at least {statistics.trials_needed(len(tests))}"
        print(f"With so few trials no difference could pass the test on a problem; {advice}.")
    print(f"Its mean loss is {after:.3f}, and that of the defaults {before:.3f}.\n")
