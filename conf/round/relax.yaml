_target_: vmch.plus.Relax
