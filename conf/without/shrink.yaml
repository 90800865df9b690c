# @package algorithm
shrink: false
