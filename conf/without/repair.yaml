# @package algorithm
repair: false
