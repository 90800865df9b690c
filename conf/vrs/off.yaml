# @package _global_
vrs: false
