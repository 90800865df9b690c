_target_: vmch.baselines.PymooISRES
