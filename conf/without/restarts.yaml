# @package algorithm
restarts: false
