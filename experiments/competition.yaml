# @package _global_
# `plus` on all 57 problems, by the competition's rules. It was tuned on other seeds.
study: competition
algorithm: plus
problem: all
