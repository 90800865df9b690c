# @package algorithm
{}
