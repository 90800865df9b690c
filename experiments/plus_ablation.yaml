# @package _global_
# What each part of `plus` contributes: the whole, then without one part at a time.
# For the competition's protocol, add problem=all trials=25 max_evals=null.
study: plus_ablation
algorithm: plus
problem: sample
trials: 5
max_evals: 20000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      without: nothing,vote,reduction,shrink,restarts,repair,refine,neighbours,adaptive,margin
