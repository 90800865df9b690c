# @package _global_
# Each strategy alone, against all four competing.
study: strategies
problem: rc05

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      strategy: pbest_bin,pbest_exp,randr1_bin,randr1_exp,[pbest_bin,pbest_exp,randr1_bin,randr1_exp]
