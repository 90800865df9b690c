"""The help texts of the `vmch` command."""

import textwrap
from collections.abc import Mapping

from vmch.options import Option

RUN_HELP = """\
usage: vmch run [KEY=VALUE ...] [-m]        (in a checkout also: python run.py ...)

Run trials and log them to MLflow. The same command again continues where it stopped.
The default algorithm is the paper's. For the best answers, add algorithm=plus.

  vmch run expert=sf,ec problem=rc05 -m                 two jobs, one expert each
  vmch run 'expert=[sf,ec]' vrs=off trials=5 seed=7     one job, two experts voting
  vmch run algorithm=plus problem=custom problem.file=tank.yaml

Groups:
{groups}

Values:
  study=vmch  label  trials=25  seed=0  workers  fresh=false  checkpoint=false  tracking.uri
  N  p  n0  Tc  cp  pf  and the rest that `--cfg job` shows, such as algorithm.archive=0

Options of each trial:
{options}

Flags: -m (sweep), --cfg job (print the config), --config-dir DIR, --hydra-help
"""

SOLVE_HELP = """\
Solve one problem file with plus, and print the design. For a program it keeps a checkpoint
beside the file, and the same command continues. The exit status is 1 if nothing is feasible.
A start point is written as x0=1,2.5. After an edit to the file, the run goes on too.

Keys:
{options}
  constants.NAME    another value for one of the file's constants. With several, as in
                    constants.limit=3,4,5, each is solved in turn, and they share max_evals.
  study             also record the run in MLflow, in the study of this name.
"""

CHECK_HELP = """\
Run one evaluation, and show the files written, each command, and where each number was read.

Keys: x0=1,2.5 (by default the file's start, or else the middle), timeout, constants.NAME
"""

ASK_HELP = """\
Propose experiments for a problem whose outputs are measured. Those that were asked for before,
and are not told yet, come first. The checkpoint lies beside the file.

Keys: n=1, seed=0, max_evals, known (a file to tell first), checkpoint, constants.NAME
"""

TELL_HELP = """\
Read measurements from a sheet that `vmch ask` wrote, or from any CSV or Excel file whose columns
are named as the variables and outputs, and print the best design. Rows may be in any order. In
place of a number, write `failed` for an experiment that failed, or `skipped` for one that will
not be made. A row that lacks a number stays open. Telling twice counts once, and an old sheet
undoes no correction.

Keys: restore=true (undo later corrections of this sheet's rows), checkpoint, constants.NAME
"""

RERUN_HELP = """\
Repeat a parent run or one trial, and say whether the result is the same. It logs to the study
STUDY-rerun. It runs the code at hand, and refuses if your files have changed since.
The exit status is 1 if the result differs although no setting was changed.
"""
URI_HELP = "the tracking store (default: MLFLOW_TRACKING_URI, else ./mlflow.db)"


def options_help(options: Mapping[str, Option], defaults: Mapping[str, object]) -> str:
    """List options with their help texts, each as `key=default`. `defaults` overrides the declared ones."""
    entries = []
    for name, option in options.items():
        default = defaults.get(name, option.default)
        key = name if default is None else f"{name}={str(default).lower()}"
        entries.append(textwrap.fill(f"  {key:<17} {option.help}", 100, subsequent_indent=" " * 20))
    return "\n".join(entries)
