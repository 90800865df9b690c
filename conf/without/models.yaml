# @package algorithm
models: false
