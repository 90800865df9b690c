"""How users come in: `solve` and `Solver`, the calls of SciPy, pymoo and pygmo, and problem files."""
