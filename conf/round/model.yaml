_target_: vmch.plus.Models
