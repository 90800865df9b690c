# @package _global_
# The jobs of a sweep side by side on this machine, each with one worker.
defaults:
  - override /hydra/launcher: joblib

workers: 1
hydra:
  mode: MULTIRUN
