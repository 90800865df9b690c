_target_: vmch.plus.Linear
