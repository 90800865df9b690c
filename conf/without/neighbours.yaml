# @package algorithm
neighbours: false
