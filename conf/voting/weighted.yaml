_target_: vmch.solver.voting.Weighted
