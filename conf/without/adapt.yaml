# @package algorithm
adapt: false
