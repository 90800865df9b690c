_target_: vmch.Model
