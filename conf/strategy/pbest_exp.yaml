# @package strategies.pbest_exp
_target_: vmch.solver.strategies.CurrentToPbest
crossover: exp
