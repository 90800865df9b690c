"""The commands that take a problem file: `solve`, `check`, `ask` and `tell`."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from vmch.cli.parsers import Commands
from vmch.cli.usage import ASK_HELP, CHECK_HELP, SOLVE_HELP, TELL_HELP, options_help
from vmch.options import COMMAND_DEFAULTS, COMMAND_OPTIONS


def add_commands(commands: Commands) -> None:
    add = commands.add_with_keys
    solve_help = SOLVE_HELP.format(options=options_help(COMMAND_OPTIONS, COMMAND_DEFAULTS))
    solve = add("solve", _solve, "solve one problem file, and print the design", solve_help)
    check = add("check", _check, "run one evaluation of a problem file, and show each step", CHECK_HELP)
    ask = add("ask", _ask, "propose experiments for a laboratory", ASK_HELP)
    tell = add("tell", _tell, "read a laboratory's measurements, and print the best design", TELL_HELP)
    for parser in (solve, check, ask, tell):
        parser.add_argument("file", type=Path, metavar="FILE", help="a problem file")
        if parser is tell:
            parser.add_argument("sheet", type=Path, metavar="SHEET")
        parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", default=[])
    solve.add_argument("--json", action="store_true", help="print the answer, or a trade-off's, as JSON")
    ask.add_argument("--csv", type=Path, metavar="OUT", help="write them as a sheet to fill in")
    tell.add_argument("--json", action="store_true", help="print the answer as one JSON object")


def _solve(options: Namespace) -> int:
    from vmch.api.command import solve_file

    return solve_file(options.file, options.settings, options.json, _open_study, _plot_trade_off)


def _open_study(name: str) -> Callable[..., list[str]]:
    from vmch.study.tracking.single_run import open_study

    return open_study(name)


def _plot_trade_off(trade_off: dict, file: Path) -> None:
    from vmch.report.run.trade_off import write_plot

    write_plot(trade_off, file)


def _check(options: Namespace) -> int:
    from vmch.api.command import check_file

    return check_file(options.file, options.settings)


def _ask(options: Namespace) -> int:
    from vmch.laboratory.commands import ask

    return ask(options.file, options.settings, options.csv)


def _tell(options: Namespace) -> int:
    from vmch.laboratory.commands import tell

    return tell(options.file, options.sheet, options.settings, options.json)
