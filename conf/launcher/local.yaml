# @package _global_
# A rehearsal for Slurm: submitit starts all the jobs at once on this machine.
defaults:
  - override /hydra/launcher: submitit_local

workers: 1
hydra:
  mode: MULTIRUN
  launcher:
    timeout_min: 240
