"""Processor time of a run of `plus` against one of `paper`, over CEC2017 at 30 variables."""

import time
from collections import Counter

from threadpoolctl import threadpool_limits

import vmch
from vmch.suite.cec2017 import CASES


def main():
    seconds = Counter()
    for name in CASES:
        problem = vmch.get_problem(name)
        for preset in ("paper", "plus"):
            vmch.solve(problem, preset, seed=1, max_evals=140_000 if name == "c01" else 3000)  # compiles
            began = time.process_time()
            vmch.solve(problem, preset, seed=0)
            seconds[preset] += (time.process_time() - began) / len(CASES)
    paper, plus = seconds.values()
    print(f"paper {paper:.2f} s, plus {plus:.2f} s: {plus / paper:.1f} times")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
