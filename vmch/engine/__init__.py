"""What every algorithm runs on: the contract, the driver, the gate, and the log of evaluations."""
