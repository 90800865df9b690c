# @package _global_
# What each part of `plus` contributes: the whole, then without one part at a time.
study: plus_ablation
algorithm: plus
problem: all

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      without: nothing,vote,reduction,shrink,restarts,repair,refine,neighbours,adaptive,margin
