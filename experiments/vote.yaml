# @package _global_
# Is the vote better than each expert alone? On the whole suite.
study: vote
problem: all

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      expert: "[sp,sf,sr,ec],sp,sf,sr,ec"
