"""This is the `vmch` command. Each subcommand imports what it needs, so that help comes at once."""

import argparse
import io
import os
import signal
import sys
import textwrap
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path

from vmch import __version__
from vmch.errors import Blocked, InputError
from vmch.options import COMMAND_DEFAULTS, COMMAND_OPTIONS, STUDY_OPTIONS, Option
from vmch.study.config.secrets import passwords_forgotten, without_password
from vmch.study.interrupts import first_only
from vmch.study.relay import lasting_output
from vmch.usage import ASK_HELP, CHECK_HELP, RERUN_HELP, RUN_HELP, SOLVE_HELP, TELL_HELP, URI_HELP


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    That is 1 if a job failed or nothing is feasible, 2 for bad input, 3 if the model cannot run,
    and 130 on Ctrl-C.
    """
    words = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "backslashreplace":
        # A character that the terminal cannot show must not cost the answer.
        sys.stdout.reconfigure(errors="backslashreplace")
    has_work_to_lose = bool({"run", "rerun", "solve", "ask", "tell", "report", "export"} & set(words[:1]))
    with (
        first_only() if words[:1] in (["run"], ["rerun"]) else nullcontext(),
        lasting_output() if has_work_to_lose else nullcontext(),
        passwords_forgotten(),
    ):
        return _dispatch(words)


def _dispatch(words: list[str]) -> int:
    try:
        with_keys = {each.__name__[1:]: each for each in (_run, _rerun, _solve, _check, _ask, _tell)}
        if words and words[0] in with_keys:
            return with_keys[words[0]](words[1:])
        if words[:1] in (["-sc"], ["--shell-completion"]):  # as Hydra's script for a shell calls it
            return _run(words)
        parser = _parser()
        options = parser.parse_args(words)
        return (options.command if "command" in options else lambda _: parser.print_help())(options) or 0
    except BrokenPipeError:  # as in `vmch problems | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, OSError) as error:
        print(without_password(f"error: {error}"), file=sys.stderr)
        return 3 if isinstance(error, Blocked) else 2
    except KeyboardInterrupt:
        advice = " Finished trials are kept: run the command again to go on." * (words[:1] == ["run"])
        print(f"\nInterrupted.{advice}")
        return 128 + signal.SIGINT


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("vmch", description="Constrained black-box optimisation.")
    parser.add_argument("--version", action="version", version=f"vmch {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND")
    commands.add_parser("solve", help="solve one problem file, and print the design")
    commands.add_parser("check", help="run one evaluation of a problem file, and show each step")
    commands.add_parser("ask", help="propose experiments for a laboratory")
    commands.add_parser("tell", help="read a laboratory's measurements, and print the best design")
    commands.add_parser("run", help="run trials and log them to MLflow")
    commands.add_parser("rerun", help="repeat a stored run, and say whether the result is the same")

    def command(
        action: Callable[..., int | None], summary: str, *, uri: bool = True
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(action.__name__.lstrip("_"), help=summary, description=summary)
        sub.set_defaults(command=action)
        if uri:
            sub.add_argument("--uri", help=URI_HELP)
        return sub

    others = {"nargs": "+", "action": "extend", "default": [], "metavar": "PATH"}
    others["help"] = "folders of result files, or workbooks"
    ui = command(_ui, "open the MLflow UI on loopback")
    ui.add_argument("--port", type=int, help="default: 5000 or the next")
    problems = command(_problems, "list a suite's problems", uri=False)
    problems.add_argument("suite", nargs="?", choices=("cec2020", "cec2017"), default="cec2020")
    log = command(_evaluations, "show the evaluations in a checkpoint, also while its run goes on", uri=False)
    log.add_argument("file", type=Path)
    log.add_argument("--csv", type=Path, metavar="OUT", help="write them all to this file")
    report = command(_report, "write the HTML report of one study or several, or the page of a checkpoint")
    report.add_argument(
        "study",
        nargs="*",
        help="or FILE.vmch, or its problem file; default: MLFLOW_EXPERIMENT_NAME, else vmch",
    )
    report.add_argument(
        "--reference", metavar="LABEL", help="the configuration that +/=/- compare with (default: the first)"
    )
    report.add_argument("--out", type=Path, metavar="DIR", help="default: reports/STUDY, or beside FILE")
    report.add_argument("--against", **others)  # type: ignore[arg-type]
    export = command(_export, "write a study's results as the competition's files, tidy CSV or IOHprofiler's")
    export.add_argument("--format", choices=("competition", "csv", "ioh"), default="competition")
    export.add_argument("study", nargs="+")
    export.add_argument("dir", type=Path)
    export.add_argument("--name", help="the NAME in NAME_RC05_F.txt (default: the configuration's label)")
    for flag, metavar, text in (
        ("--only", "LABEL", "the configurations to keep, in their order"),
        ("--rename", "OLD=NEW", "other labels for configurations"),
    ):
        for writer in (report, export):
            writer.add_argument(flag, nargs="+", action="extend", default=[], metavar=metavar, help=text)
    diff = command(_diff, "show how two stored runs differ in config, code and results")
    diff.add_argument("runs", nargs=2, metavar="RUN_ID")
    score = command(_score, "rank a study among other people's results")
    score.add_argument("study", nargs="?")
    score.add_argument("--against", **others)  # type: ignore[arg-type]
    score.add_argument("--rule", help="cec2020, u, or the import path of a function (default: the suite's)")
    for reader in (report, score):
        for flag, choices in (("--violation", ("mean", "sum")), ("--decimal", ("point", "comma"))):
            reader.add_argument(flag, choices=choices, help="in result files that leave it open")
    return parser


def _options_help(options: Mapping[str, Option], defaults: Mapping[str, object]) -> str:
    """List options with their help texts, each as `key=default`. `defaults` overrides the declared ones."""
    entries = []
    for name, option in options.items():
        default = defaults.get(name, option.default)
        key = name if default is None else f"{name}={str(default).lower()}"
        entries.append(textwrap.fill(f"  {key:<17} {option.help}", 100, subsequent_indent=" " * 20))
    return "\n".join(entries)


def _run(arguments: list[str]) -> int:
    if {"-h", "--help"} & set(arguments):
        from vmch.study.config.folders import GROUPS, choices_text

        groups = "\n".join(f"  {group:<17}{choices_text(group)}" for group in (*GROUPS, "experiment"))
        print(RUN_HELP.format(groups=groups, options=_options_help(STUDY_OPTIONS, {})))
        return 0
    from vmch.study.launch import launch

    return launch(arguments, _print_judgement)


def _print_judgement(uri: str, default: Sequence[str], tuned: Sequence[str]) -> None:
    from vmch.report.judgement import print_judgement

    print_judgement(uri, default, tuned)


def _file_parser(command: str, text: str, *files: str) -> argparse.ArgumentParser:
    """Return the parser of a command that takes a problem file, perhaps further files, and keys."""
    raw = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(f"vmch {command}", description=text, formatter_class=raw)
    parser.add_argument("file", type=Path, metavar="FILE", help="a problem file")
    for name in files:
        parser.add_argument(name, type=Path, metavar=name.upper())
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", default=[])
    return parser


def _solve(arguments: list[str]) -> int:
    parser = _file_parser(
        "solve", SOLVE_HELP.format(options=_options_help(COMMAND_OPTIONS, COMMAND_DEFAULTS))
    )
    parser.add_argument("--json", action="store_true", help="print the answer, or a trade-off's, as JSON")
    options = parser.parse_intermixed_args(arguments)
    from vmch.api.command import solve_file

    return solve_file(options.file, options.settings, options.json, _open_study, _plot_trade_off)


def _open_study(name: str) -> Callable[..., str]:
    from vmch.study.single_run import open_study

    return open_study(name)


def _plot_trade_off(trade_off: dict, file: Path) -> None:
    from vmch.report.trade_off import write_plot

    write_plot(trade_off, file)


def _check(arguments: list[str]) -> int:
    options = _file_parser("check", CHECK_HELP).parse_intermixed_args(arguments)
    from vmch.api.command import check_file

    return check_file(options.file, options.settings)


def _ask(arguments: list[str]) -> int:
    parser = _file_parser("ask", ASK_HELP)
    parser.add_argument("--csv", type=Path, metavar="OUT", help="write them as a sheet to fill in")
    options = parser.parse_intermixed_args(arguments)
    from vmch.laboratory.commands import ask

    return ask(options.file, options.settings, options.csv)


def _tell(arguments: list[str]) -> int:
    parser = _file_parser("tell", TELL_HELP, "sheet")
    parser.add_argument("--json", action="store_true", help="print the answer as one JSON object")
    options = parser.parse_intermixed_args(arguments)
    from vmch.laboratory.commands import tell

    return tell(options.file, options.sheet, options.settings, options.json)


def _rerun(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "vmch rerun", description=RERUN_HELP, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("run", metavar="RUN_ID")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", default=[], help="as for `vmch run`")
    parser.add_argument("--uri", help=URI_HELP)
    parser.add_argument("--sources", type=Path, metavar="DIR", help="only write the run's stored files there")
    parser.add_argument(
        "--trust", action="store_true", help="let the stored config name code outside this folder"
    )
    options = parser.parse_intermixed_args(arguments)
    from vmch.study.rerun import rerun

    return rerun(options.run, options.overrides, options.uri, options.sources, options.trust)


def _diff(options: argparse.Namespace) -> None:
    from vmch.report.diff import diff

    diff(options.runs[0], options.runs[1], options.uri)


def _ui(options: argparse.Namespace) -> None:
    from vmch.study.tracking.ui import serve

    serve(options.uri, options.port)


def _problems(options: argparse.Namespace) -> None:
    from vmch.suite import cec2017
    from vmch.suite.cec2020 import listing

    print((cec2017 if options.suite == "cec2017" else listing).catalogue().plain())


def _evaluations(options: argparse.Namespace) -> None:
    from vmch.report.evaluations import show

    show(options.file, options.csv)


def _report(options: argparse.Namespace) -> None:
    if files := [each for each in map(Path, options.study) if _is_checkpoint(each)]:
        return _report_on_checkpoint(files[0], options)
    from vmch.report.commands import report

    studies = options.study or [os.environ.get("MLFLOW_EXPERIMENT_NAME") or "vmch"]
    formats, selection = (options.decimal, options.violation), (options.only, options.rename)
    report(studies, options.uri, options.out, options.against, options.reference, *formats, *selection)


def _is_checkpoint(file: Path) -> bool:
    """Return whether a word names a checkpoint or its problem file, and not a study."""
    if not file.is_file():
        return file.suffix.lower() in (".vmch", ".yaml", ".yml")
    if file.suffix.lower() in (".vmch", ".yaml", ".yml", ".py", ".txt"):
        return True
    from vmch.checkpoint.store import is_log

    return file.suffix != ".db" and is_log(file)


def _report_on_checkpoint(file: Path, options: argparse.Namespace) -> None:
    flags = ("uri", "reference", "against", "only", "rename", "violation", "decimal")
    if given := [f"--{flag}" for flag in flags if vars(options)[flag]]:
        raise InputError(f"{given[0]} is for studies, and {file} is no study")
    if len(options.study) > 1:
        raise InputError(f"{file} gets a page of its own; name nothing else")
    from vmch.report.run_page import write_page

    print(f"Wrote {write_page(file, options.out)}")


def _export(options: argparse.Namespace) -> None:
    from vmch.report.commands import export

    export(
        options.study, options.uri, options.dir, options.name, options.format, options.only, options.rename
    )


def _score(options: argparse.Namespace) -> None:
    from vmch.report.commands import score
    from vmch.report.result_files import may_hold_results

    study, paths = options.study, options.against
    # In `--against PATH... STUDY`, argparse takes the study for one more path.
    if study is None and len(paths) > 1 and not may_hold_results(Path(paths[-1])):
        *paths, study = paths
    score(study, options.uri, paths, options.decimal, options.rule, options.violation)
