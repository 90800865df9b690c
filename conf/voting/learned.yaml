_target_: vmch.solver.learned.Learned
