# @package experts.ec
_target_: vmch.solver.experts.EpsilonConstraint
