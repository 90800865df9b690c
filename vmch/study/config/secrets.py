"""Passwords that are typed into a config are masked in what is printed or stored."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any

# After the user's name, up to the last @ of that address; or as a parameter of its query.
_PASSWORD = re.compile(
    r"(?P<before>://[^/\s:]*:)(?P<secret>(?:(?!://)\S)+)(?=@)"
    r"""|(?P<key>[?&;](?:password|passwd|pwd|token)=)(?P<value>[^&;,\s'"]+)""",
    re.IGNORECASE,
)
MASK = "***"
_SECRET = r"(?<!per_)(?:password|passwd|secret|token|api_?key|access_?key|private_?key)(?:_?key)?"
PASSWORD_VARIABLE = "VMCH_PASSWORD_"  # and a number


class Reference(str):
    """A text that names environment variables, and is stored in place of their values."""


def without_password(text: str) -> str:
    return _PASSWORD.sub(lambda found: f"{found['before'] or found['key']}***", text)


def is_secret(key: object, value: object) -> bool:
    """Return whether a setting is a text under a name such as `token`."""
    return bool(value) and type(value) is str and bool(re.search(f"{_SECRET}$", str(key), re.IGNORECASE))


def masked(node: Any) -> Any:
    """Return a config or flat settings without their secrets, and without the passwords in addresses."""
    if isinstance(node, dict):
        return {key: MASK if is_secret(key, value) else masked(value) for key, value in node.items()}
    if isinstance(node, list):
        return list(map(masked, node))
    if isinstance(node, Reference):
        return Reference(re.sub(rf"\$\{{oc\.env:{PASSWORD_VARIABLE}\d+\}}", MASK, node))
    return without_password(node) if isinstance(node, str) else node


def masked_settings(node: Any, key: str) -> Iterator[tuple[str, str]]:
    """Yield the dotted key of each setting under `key` that `masked` has changed, and what it lacks."""
    if isinstance(node, dict):
        for name, value in node.items():
            yield from masked_settings(value, f"{key}.{name}")
    elif isinstance(node, list):  # the command line replaces a list whole
        yield from ((key, "holds a secret, which") for each in node if any(masked_settings(each, key)))
    elif node == MASK and is_secret(key, node):
        yield key, "is a secret, and"
    elif isinstance(node, str) and any(
        MASK in each.group("secret", "value") for each in _PASSWORD.finditer(node)
    ):
        yield key, "holds a password, which"


def password_in_environment(text: str) -> str:
    """Move each password into the environment, and return the text with interpolations in their place.

    Hydra saves configs unresolved, and jobs inherit the environment.
    """

    def move(found: re.Match[str]) -> str:
        secret = found["secret"] or found["value"]
        if "${" in secret or secret == "***":
            return found[0]
        names = (f"{PASSWORD_VARIABLE}{number}" for number in count())
        name = next(each for each in names if os.environ.setdefault(each, secret) == secret)
        return f"{found['before'] or found['key']}${{oc.env:{name}}}"

    return _PASSWORD.sub(move, text)


@contextmanager
def passwords_forgotten() -> Iterator[None]:
    """Take out of the environment the passwords that the block has moved there."""
    before = set(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before:
            if name.startswith(PASSWORD_VARIABLE):
                del os.environ[name]
