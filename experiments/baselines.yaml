# @package _global_
# Other libraries' solvers as their users run them, so without variable reduction.
study: baselines
problem: all
vrs: "off"

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algorithm: scipy_de,pymoo_isres
