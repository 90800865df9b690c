_target_: vmch.plus.Regrow
