"""Users' own problems: SciPy-style calls, and problem files."""
