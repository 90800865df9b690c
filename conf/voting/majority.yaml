_target_: vmch.solver.voting.Majority
