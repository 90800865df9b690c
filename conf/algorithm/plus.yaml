_target_: vmch.Plus
