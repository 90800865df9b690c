# @package _global_
# One Slurm task for each job of a sweep. Give a tracking.uri that every node reaches.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  mode: MULTIRUN
  launcher:
    cpus_per_task: 1
    mem_gb: 4
    timeout_min: 240
