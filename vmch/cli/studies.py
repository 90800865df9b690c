"""The commands that run studies, and show what they can run and have stored."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from vmch.cli.parsers import Commands
from vmch.cli.usage import RERUN_HELP, RUN_HELP, URI_HELP, options_help
from vmch.options import STUDY_OPTIONS


def add_commands(commands: Commands) -> None:
    commands.add("run", None, "run trials and log them to MLflow")

    summary = "repeat a stored run, and say whether the result is the same"
    rerun = commands.add_with_keys("rerun", _rerun, summary, RERUN_HELP)
    rerun.add_argument("run", metavar="RUN_ID")
    rerun.add_argument("overrides", nargs="*", metavar="KEY=VALUE", default=[], help="as for `vmch run`")
    rerun.add_argument("--uri", help=URI_HELP)
    rerun.add_argument("--sources", type=Path, metavar="DIR", help="only write the run's stored files there")
    rerun.add_argument(
        "--trust", action="store_true", help="let the stored config name code outside this folder"
    )

    ui = commands.add("ui", _ui, "open the MLflow UI on loopback")
    ui.add_argument("--uri", help=URI_HELP)
    ui.add_argument("--port", type=int, help="default: 5000 or the next")

    problems = commands.add("problems", _problems, "list a suite's problems")
    problems.add_argument("suite", nargs="?", choices=("cec2020", "cec2017"), default="cec2020")


def run(arguments: list[str], commands: Sequence[str]) -> int:
    if {"-h", "--help"} & set(arguments):
        from vmch.study.config.folders import GROUPS, choices_text

        groups = "\n".join(f"  {group:<17}{choices_text(group)}" for group in (*GROUPS, "experiment"))
        print(RUN_HELP.format(groups=groups, options=options_help(STUDY_OPTIONS, {})))
        return 0
    from vmch.study.commands.launch import launch

    return launch(arguments, _print_judgement, commands)


def _print_judgement(uri: str, default: Sequence[str], tuned: Sequence[str]) -> None:
    from vmch.report.commands.judgement import print_judgement

    print_judgement(uri, default, tuned)


def _rerun(options: Namespace) -> int:
    from vmch.study.commands.rerun import rerun

    return rerun(options.run, options.overrides, options.uri, options.sources, options.trust)


def _ui(options: Namespace) -> None:
    from vmch.study.tracking.ui import serve

    serve(options.uri, options.port)


def _problems(options: Namespace) -> None:
    from vmch.suite import cec2017
    from vmch.suite.cec2020 import listing

    print((cec2017 if options.suite == "cec2017" else listing).catalogue().plain())
