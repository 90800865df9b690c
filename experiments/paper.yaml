# @package _global_
# The paper's Tables III to VIII: its algorithm on all 57 problems, by the competition's rules.
study: paper
problem: all
