# @package _global_
defaults:
  - override /vrs: "off"
