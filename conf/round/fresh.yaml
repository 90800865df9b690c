_target_: vmch.plus.Fresh
