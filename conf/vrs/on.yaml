# @package _global_
vrs: true
