# @package algorithm
refine: false
