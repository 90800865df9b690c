# @package algorithm
adaptive: false
