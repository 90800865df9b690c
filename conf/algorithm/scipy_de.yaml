_target_: vmch.baselines.SciPyDE
