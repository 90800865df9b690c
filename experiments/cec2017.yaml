# @package _global_
# `plus` on the 28 problems at 30 variables, by the competition's rules. It was tuned on other seeds.
study: cec2017
algorithm: plus
problem: cec2017
