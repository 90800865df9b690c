_target_: vmch.Paper
