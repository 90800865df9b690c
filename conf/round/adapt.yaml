_target_: vmch.plus.Adapt
