"""What every algorithm runs on: the search space, the gate for evaluations, ask and tell."""
