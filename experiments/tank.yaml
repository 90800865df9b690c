# @package _global_
# A problem of one's own, solved by three algorithms.
defaults:
  - override /problem: custom

study: tank
problem:
  file: experiments/problems/tank.yaml
trials: 10
max_evals: 5000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algorithm: plus,paper,scipy_de
