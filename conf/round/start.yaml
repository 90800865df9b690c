_target_: vmch.plus.Start
