"""The `vmch` command. Each subcommand imports what it needs, so that help comes at once."""

import argparse
import io
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack

from vmch import __version__
from vmch.cli import problem_files, reports, studies
from vmch.cli.parsers import Commands
from vmch.errors import Blocked, InputError
from vmch.study.config.secrets import passwords_forgotten, without_password

_WITH_WORK_TO_LOSE = ("run", "rerun", "solve", "ask", "tell", "report", "export")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    That is 1 if a job failed or nothing is feasible, 2 for bad input, 3 if the model cannot run,
    and 130 on Ctrl-C.
    """
    words = list(sys.argv[1:] if arguments is None else arguments)
    name = words[0] if words else ""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "backslashreplace":
        # A character that the terminal cannot show must not cost the answer.
        sys.stdout.reconfigure(errors="backslashreplace")
    with ExitStack() as stack:
        if name in ("run", "rerun"):
            from vmch.study.interrupts import first_only

            stack.enter_context(first_only())
        if name in _WITH_WORK_TO_LOSE:
            from vmch.cli.relay import lasting_output

            stack.enter_context(lasting_output())
        stack.enter_context(passwords_forgotten())
        try:
            return _dispatch(name, words) or 0
        except BrokenPipeError:  # as in `vmch problems | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except (InputError, OSError) as error:
            print(without_password(f"error: {error}"), file=sys.stderr)
            return 3 if isinstance(error, Blocked) else 2
        except KeyboardInterrupt:
            advice = " Finished trials are kept: run the command again to go on." if name == "run" else ""
            print(f"\nInterrupted.{advice}")
            return 128 + signal.SIGINT


def _dispatch(name: str, words: list[str]) -> int | None:
    parser = argparse.ArgumentParser("vmch", description="Constrained black-box optimisation.")
    parser.add_argument("--version", action="version", version=f"vmch {__version__}")
    parser.set_defaults(action=lambda _: parser.print_help())
    commands = Commands(parser)
    for group in (problem_files, studies, reports):
        group.add_commands(commands)
    if name == "run":  # whose flags are Hydra's
        return studies.run(words[1:], commands.names)
    if name in ("-sc", "--shell-completion"):  # as Hydra's script for a shell calls it
        return studies.run(words, commands.names)
    if name in commands.with_keys:
        options = commands.with_keys[name].parse_intermixed_args(words[1:])
    else:
        options = parser.parse_args(words)
    return options.action(options)
