# @package _global_
# The paper's comparison, and ECHT. The rivals' authors used no variable reduction, so none of the five gets it.
study: rivals
problem: all
trials: 10
vrs: "off"

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      algorithm: paper,iude,emages,ilshade,echt
