# @package algorithm
relax: false
