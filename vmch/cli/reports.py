"""The commands that read checkpoints and studies: `evaluations`, `report`, `export`, `diff` and `score`."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from vmch.cli.parsers import Action, Commands
from vmch.cli.usage import URI_HELP
from vmch.errors import InputError


def add_commands(commands: Commands) -> None:
    def on_studies(name: str, action: Action, summary: str) -> ArgumentParser:
        parser = commands.add(name, action, summary)
        parser.add_argument("--uri", help=URI_HELP)
        return parser

    summary = "show the evaluations in a checkpoint, also while its run goes on"
    log = commands.add("evaluations", _evaluations, summary)
    log.add_argument("file", type=Path)
    log.add_argument("--csv", type=Path, metavar="OUT", help="write them all to this file")

    summary = "write the HTML report of one study or several, or the page of a checkpoint"
    report = on_studies("report", _report, summary)
    report.add_argument(
        "study",
        nargs="*",
        help="or FILE.vmch, or its problem file; default: MLFLOW_EXPERIMENT_NAME, else vmch",
    )
    report.add_argument(
        "--reference", metavar="LABEL", help="the configuration that +/=/- compare with (default: the first)"
    )
    report.add_argument("--out", type=Path, metavar="DIR", help="default: reports/STUDY, or beside FILE")

    summary = "write a study's results as the competition's files, tidy CSV or IOHprofiler's"
    export = on_studies("export", _export, summary)
    export.add_argument("--format", choices=("competition", "csv", "ioh"), default="competition")
    export.add_argument("study", nargs="+")
    export.add_argument("dir", type=Path)
    export.add_argument("--name", help="the NAME in NAME_RC05_F.txt (default: the configuration's label)")

    diff = on_studies("diff", _diff, "show how two stored runs differ in config, code and results")
    diff.add_argument("runs", nargs=2, metavar="RUN_ID")

    score = on_studies("score", _score, "rank a study among other people's results")
    score.add_argument("study", nargs="?")

    for parser in (report, score):
        _add_list(parser, "--against", "PATH", "folders of result files, or workbooks")
    for parser in (report, export):
        _add_list(parser, "--only", "LABEL", "the configurations to keep, in their order")
        _add_list(parser, "--rename", "OLD=NEW", "other labels for configurations")
    score.add_argument("--rule", help="cec2020, u, or the import path of a function (default: the suite's)")
    for parser in (report, score):
        parser.add_argument("--violation", choices=("mean", "sum"), help="in result files that leave it open")
        parser.add_argument(
            "--decimal", choices=("point", "comma"), help="in result files that leave it open"
        )


def _add_list(parser: ArgumentParser, flag: str, metavar: str, text: str) -> None:
    parser.add_argument(flag, nargs="+", action="extend", default=[], metavar=metavar, help=text)


def _evaluations(options: Namespace) -> None:
    from vmch.report.run.evaluations import show

    show(options.file, options.csv)


def _report(options: Namespace) -> None:
    if files := [each for each in map(Path, options.study) if _is_checkpoint(each)]:
        return _report_on_checkpoint(files[0], options)
    from vmch.report.commands.report import report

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


def _report_on_checkpoint(file: Path, options: Namespace) -> None:
    flags = ("uri", "reference", "against", "only", "rename", "violation", "decimal")
    if given := [f"--{flag}" for flag in flags if vars(options)[flag]]:
        raise InputError(f"{given[0]} is for studies, and {file} is no study")
    if len(options.study) > 1:
        raise InputError(f"{file} gets a page of its own; name nothing else")
    from vmch.report.run.page import write_page

    print(f"Wrote {write_page(file, options.out)}")


def _export(options: Namespace) -> None:
    from vmch.report.commands.export import export

    export(
        options.study, options.uri, options.dir, options.name, options.format, options.only, options.rename
    )


def _diff(options: Namespace) -> None:
    from vmch.report.commands.diff import diff

    diff(options.runs[0], options.runs[1], options.uri)


def _score(options: Namespace) -> None:
    from vmch.report.commands.score import score
    from vmch.report.competition.result_files import may_hold_results

    study, paths = options.study, options.against
    # In `--against PATH... STUDY`, argparse takes the study for one more path.
    if study is None and len(paths) > 1 and not may_hold_results(Path(paths[-1])):
        *paths, study = paths
    score(study, options.uri, paths, options.decimal, options.rule, options.violation)
