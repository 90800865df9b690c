# @package strategies.randr1_bin
_target_: vmch.solver.strategies.RandBestBase
crossover: bin
