"""Each page is one HTML file, which needs no other and runs no script. Both kinds extend `base.html`."""

import base64
import re
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

import vmch
from vmch.result.summary import DIGITS
from vmch.study.config.secrets import without_password


def render(template: str, contents: dict[str, Any]) -> bytes:
    """Return the page that a template in this package makes of the contents."""
    environment = Environment(
        loader=PackageLoader("vmch.report", "."),
        autoescape=True,
        finalize=_cleaned,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"number": number, "address": _data_address}
    return environment.get_template(template).render(contents, version=vmch.__version__).encode()


def number(value: float | None, digits: int = DIGITS) -> str:
    """Return a number with its thousands set apart and a true minus sign, or "?" if it is unknown."""
    if value is None:
        return "?"
    rounded = float(f"{value:.{digits}g}") + 0.0
    text = f"{rounded:,.15g}" if abs(rounded) < 10 ** max(digits, 9) else f"{rounded:.{min(digits, 9)}g}"
    return re.sub(r"e\+?(-?)0*", r"e\1", text).replace("-", "−")


def without_controls(text: str) -> str:
    """Replace the characters that neither HTML nor XML may hold by spaces. Line ends stay."""
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text)


def _data_address(svg: bytes) -> Markup:
    return Markup(f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}")


def _cleaned(value: Any) -> Any:
    """Clean whatever a page prints, since a failure's reason may be quoted in several places."""
    is_text = isinstance(value, str) and not isinstance(value, Markup)
    return without_password(without_controls(value)) if is_text else value
