# @package experts.sr
_target_: vmch.solver.experts.StochasticRanking
