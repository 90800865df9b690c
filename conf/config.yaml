# A group's file names a class by `_target_`. The class's defaults are the config's: `--cfg job` shows them.
defaults:
  - _self_
  - expert: [sp, sf, sr, ec]
  - strategy: [pbest_bin, pbest_exp, randr1_bin, randr1_exp]
  - round: [model, start, linear, hop, fresh, evolve, relax, regrow, adapt]  # of plus
  - voting: majority
  - epsilon: null          # these three are parts of the paper's rivals
  - adaptation: null
  - gradient_repair: null
  - algorithm: paper       # after the parts, so that its file can choose others
  - vrs: "on"
  - problem: rc05
  - tracking: default
  - experiment: null
  - without: null
  - launcher: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

study: ${oc.env:MLFLOW_EXPERIMENT_NAME,vmch}  # the MLflow experiment
label: null       # names the configuration in MLflow, tables and figures
trials: 25
seed: 0           # with a trial's number, gives that trial's seed
workers: null     # all cores
fresh: false      # true runs again what the study already holds
checkpoint: false # true, or a folder: each trial logs its evaluations, and goes on if it was cut off

# The options of each trial, such as max_evals and time_limit, are added from vmch/options.py with their
# defaults. `vmch run --help` lists them.
tolerance: null   # 1e-4, or less beside small terms

# The paper's symbols, short for algorithm.population, algorithm.p, algorithm.n0, experts.ec.tc,
# experts.ec.cp and experts.sr.pf.
N: null
p: null
n0: null
Tc: null
cp: null
pf: null

hydra:
  output_subdir: null
  job:
    chdir: false
  run:
    dir: .vmch
  sweep:
    dir: .vmch/hydra
    subdir: .
