_target_: vmch.plus.Hop
