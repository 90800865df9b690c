"""The parsers of the subcommands."""

from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable

Action = Callable[[Namespace], int | None]  # which returns the exit status


class Commands:
    """The subcommands, in the order of `vmch --help`."""

    def __init__(self, parser: ArgumentParser) -> None:
        self._parsers = parser.add_subparsers(metavar="COMMAND")
        self.with_keys: dict[str, ArgumentParser] = {}  # their KEY=VALUE words may stand between flags

    @property
    def names(self) -> list[str]:
        return list(self._parsers.choices)

    def add(self, name: str, action: Action | None, summary: str) -> ArgumentParser:
        parser = self._parsers.add_parser(name, help=summary, description=summary)
        parser.set_defaults(action=action)
        return parser

    def add_with_keys(self, name: str, action: Action, summary: str, text: str) -> ArgumentParser:
        parser = self.with_keys[name] = self.add(name, action, summary)
        parser.description = text
        parser.formatter_class = RawDescriptionHelpFormatter
        return parser
