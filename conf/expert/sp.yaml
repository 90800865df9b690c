# @package experts.sp
_target_: vmch.solver.experts.SelfAdaptivePenalty
