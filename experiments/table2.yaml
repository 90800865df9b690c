# @package _global_
# The paper's Table II: variable reduction on and off, on the seven problems that its authors reduced.
study: table2

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      problem: rc01,rc02,rc04,rc05,rc06,rc07,rc09
      vrs: "on,off"
