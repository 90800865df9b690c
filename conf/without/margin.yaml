# @package algorithm
margin: false
