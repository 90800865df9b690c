"""Benchmark suites."""

from vmch.suite.cec2020 import CASES, FAMILIES, SETS, get_problem, get_problems

__all__ = ["CASES", "FAMILIES", "SETS", "get_problem", "get_problems"]
