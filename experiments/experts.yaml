# @package _global_
# All 15 sets of experts.
study: experts
problem: rc05

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      expert: >-
        [sp],[sf],[sr],[ec],
        [sp,sf],[sp,sr],[sp,ec],[sf,sr],[sf,ec],[sr,ec],
        [sp,sf,sr],[sp,sf,ec],[sp,sr,ec],[sf,sr,ec],
        [sp,sf,sr,ec]
