_target_: vmch.plus.Evolve
