# @package strategies.pbest_bin
_target_: vmch.solver.strategies.CurrentToPbest
crossover: bin
