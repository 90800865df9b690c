# @package experts.sf
_target_: vmch.solver.experts.SuperiorityOfFeasible
