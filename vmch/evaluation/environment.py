"""What a failing model printed is stored and quoted, so the environment's values are taken out of it."""

import os
import re
from collections.abc import Iterable
from urllib.parse import unquote

Variables = Iterable[tuple[str, str]]  # names and values

MIN_LENGTH = 3  # a shorter value, such as a number of threads, is in every text
MAX_WORD = 7  # a value up to this length is replaced only where it stands as a word
# These are no secrets, and a model's own words are often the same, as "root", "300" and "true" are.
_USER_NAMES = ("USER", "LOGNAME", "USERNAME")
_SMALL_NUMBER = re.compile(r"[\d.]{1,5}")
_SWITCHES = ("true", "false", "yes", "off")
_SEPARATORS = re.compile(r"""[\s@:;,=&?/\\|'"]+""")  # as in user:password@host
_LONG_WORD = re.compile(rf"[\w+-]{{{MAX_WORD + 1},}}")

_LIKE_A_KEY = re.compile(rf"(?=.*\d)(?=.*[A-Za-z])\S{{{MAX_WORD + 1},}}")
_LOGIN = re.compile(r"[^\s:]+:\S+@\S+")


def without_environment(text: str, env: Variables = (), spellings: Variables = ()) -> str:
    """Return a text with `$NAME` in place of each value of the environment, and of a program's own `env`.

    `spellings` are other ways in which the text may have a value.
    """
    inherited = [
        (name, value)
        for name, value in os.environ.items()
        if name not in _USER_NAMES and not _SMALL_NUMBER.fullmatch(value)
    ]
    own = list(env)
    words = set(_LONG_WORD.findall(text))
    # An inherited value may be a sentence or a command, whose plain words a model prints too.
    secrets = [
        (name, part)
        for name, value in inherited
        for part in _parts(value, words)
        if _LOGIN.fullmatch(value) or _LIKE_A_KEY.fullmatch(part)
    ]
    secrets += [(name, part) for name, value in own for part in _parts(value, words)]
    # A message may hold only one line of a key.
    wholes = [*inherited, *own, *spellings]
    secrets += [(name, line.strip()) for name, value in wholes for line in value.splitlines()]
    names = {
        secret: name
        for name, secret in secrets
        if len(secret) >= MIN_LENGTH and secret.lower() not in _SWITCHES and secret in text
    }
    if not names:
        return text
    patterns = [_pattern(value) for value in sorted(names, key=len, reverse=True)]
    return re.sub("|".join(patterns), lambda found: f"${names[found[0]]}", text)


def _parts(value: str, words: set[str]) -> list[str]:
    """Return the fields of a value, and those of a text's long words that are cut out of it."""
    if os.path.isabs(value):  # the folders of PATH are in every traceback
        return []
    fields = _SEPARATORS.split(value)
    fields += map(unquote, fields.copy())  # an address escapes the signs in its password
    pieces = [word for word in words if word in value]
    return [each for each in (*fields, *pieces) if not _SMALL_NUMBER.fullmatch(each)]


def _pattern(value: str) -> str:
    if len(value) > MAX_WORD:
        return re.escape(value)
    return rf"(?<![^\W_]){re.escape(value)}(?![^\W_])"


def without_quoted_environment(text: str, env: Variables = ()) -> str:
    """Mask what follows the start of a quoted failure. An earlier release logged failures as they were."""
    start = re.search(r"The first failure: |The run stopped early, since ", text)
    return text[: start.end()] + without_environment(text[start.end() :], env) if start else text
