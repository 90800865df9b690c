"""This module adds the fields of SciPy's results that vmch's own lack."""

import warnings
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from vmch.problem import best_first
from vmch.result.answer import Result
from vmch.result.sensitivity import analyse

_METHOD_SPECIFIC = (
    *("hess", "hess_inv", "direc", "optimality", "lagrangian_grad", "v", "tr_radius", "constr_penalty"),
    *("barrier_parameter", "barrier_tolerance", "cg_niter", "cg_stop_cond"),
    *("constr_nfev", "constr_njev", "constr_nhev", "execution_time", "method"),
)


class SciPyResult(Result):
    """A `SciPyResult` computes SciPy's extra fields on demand, so that it stays short in print."""

    def __missing__(self, key: str) -> Any:
        neighbourhood, n = vars(self).get("_neighbourhood"), len(self.get("x", ()))
        if key in ("population", "population_energies", "final_simplex") and neighbourhood:
            x, f = neighbourhood.population()
            ranked = best_first(f, (np.arange(len(f)) > 0).astype(float))
            order = ranked[np.minimum(np.arange(n + 1), len(f) - 1)]
            return {"population": x, "population_energies": f, "final_simplex": (x[order], f[order])}[key]
        if key in ("jac", "grad") and neighbourhood:
            return _warned(key, neighbourhood.gradient(self.get("precision") or 0.0))
        if key == "multipliers" and neighbourhood:
            multipliers = np.empty(0)
            if neighbourhood.best:
                multipliers = -analyse(neighbourhood, self.get("precision") or 0.0).multipliers
            return _warned(key, np.r_[-multipliers[len(self["g"]) :], multipliers[: len(self["g"])]] + 0.0)
        if key in _METHOD_SPECIFIC:
            return _warned(key, np.full((n, n) if key in _METHOD_SPECIFIC[:3] else (), np.nan))
        simple = {"nhev": 0, "niter": "nit", "constr_violation": "maxcv"}
        return self[found] if isinstance(found := simple[key], str) else found


def _warned(key: str, values: np.ndarray) -> np.ndarray:
    if np.isnan(values).any():
        warnings.warn(f"vmch does not know the result's {key}, and gives NaN", OptimizeWarning, stacklevel=4)
    return values
