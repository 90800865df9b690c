# @package _global_
defaults:
  - override /expert: sf
