"""Evaluating points: in this process, in workers or executors, or by a program.

Code that calls the user's function or reads its output goes here. It imports `core` and the modules at the
top of the package, such as `problem`, and knows no search method.
"""
