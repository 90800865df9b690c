"""These checks catch commas inside numbers, since YAML reads [1,5, 2] as three items.

Each function takes the items of a list or a mapping in brackets, and for each item whether nothing but a
comma stands between it and the one before.
"""

import re
from typing import Any

from vmch.errors import InputError

GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")  # 2,500 may be two items, or one number
_DECIMAL = re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(\.\d{3})+),\d+([eE][-+]?\d+)?")


def check_list(items: list[Any], touching: list[bool]) -> None:
    """Refuse a list in which a comma may be part of a number, as it has no space where others have one."""
    words = list[str]()
    for before, item, touches in zip(["", *items], items, touching, strict=False):
        if touches and _could_be_one_number(before, item) and _compares(before) != _compares(item):
            raise _not_one_number(f"{before},{item}")
        if touches:
            words[-1] += f",{item}"
        else:
            words.append(item if isinstance(item, str) and "," not in item else "")
    joined = [word for word in words if "," in word]
    if padded := [word for word in joined if re.search(r"\d,0\d", word)]:
        raise _not_one_number(padded[0])
    if joined and len(words) > 1 and all(GROUPED.fullmatch(w) or _DECIMAL.fullmatch(w) for w in joined):
        raise _not_one_number(joined[0])


def check_mapping(items: list[Any], touching: list[bool]) -> None:
    """Refuse {price: 1,5}, which YAML reads as a price of 1 and a key 5 without a value."""
    for k in range(2, len(items), 2):
        if touching[k] and items[k + 1] == "" and _could_be_one_number(items[k - 1], items[k]):
            raise _not_one_number(f"{items[k - 1]},{items[k]}")


def _could_be_one_number(before: str, after: str) -> bool:
    return before[-1:].isdigit() and after[:1].isdigit()


def _compares(text: str) -> bool:
    return any(sign in text for sign in "<>=≤≥")


def _not_one_number(text: str) -> InputError:
    return InputError(
        f"in brackets a comma parts the items, so {text[-80:]} is not one number; write numbers without "
        "commas, as 1234.5, and a space after each comma between them"
    )
