# @package _global_
# Are four strategies better than one? On the whole suite.
study: strategies_suite
problem: all

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      strategy: "[pbest_bin,pbest_exp,randr1_bin,randr1_exp],pbest_bin,pbest_exp,randr1_bin,randr1_exp"
