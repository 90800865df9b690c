# @package strategies.randr1_exp
_target_: vmch.solver.strategies.RandBestBase
crossover: exp
