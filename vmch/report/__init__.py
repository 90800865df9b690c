"""Stored results as statistics, tables, plots and pages. Nothing here runs a solver.

`commands` builds on `study`, and that on `competition`. `run` shows one checkpoint. The modules beside them
serve all. The package may import every other, and only `cli` imports it.
"""
