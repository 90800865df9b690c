# @package _global_
# The alternatives where the paper leaves a choice, in all combinations.
study: choices
problem: sample
trials: 5
max_evals: 50000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algorithm.ranking: feasibility,epsilon
      algorithm.archive: 1,0
      algorithm.bound_repair: midpoint,clip
