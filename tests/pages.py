"""Reads the page of a checkpoint without a browser."""

import base64
import re
from html import unescape
from pathlib import Path

from vmch.cli import main


def html_of(file):
    assert main(["report", str(file)]) == 0
    return Path(file).with_suffix(".html").read_text("utf-8")


def words_of(html):
    without_bold = re.sub(r"</?b>", "", html)
    return " ".join(
        unescape(re.sub(r"<style>.*</style>|<[^>]*>", " ", without_bold, flags=re.DOTALL)).split()
    )


def text_of(file):
    return words_of(html_of(file))


def rows_of(html, table):
    """The cells of the table with this class, without its header."""
    (found,) = re.findall(rf'<table class="{table}">.*?</thead>(.*?)</table>', html, re.DOTALL)
    rows = re.findall(r"<tr>(.*?)</tr>", found, re.DOTALL)
    return [list(map(words_of, re.findall(r"<td[^>]*>(.*?)</td>", row, re.DOTALL))) for row in rows]


def plots_of(file):
    """The SVG of each plot on the page that was last written."""
    html = Path(file).with_suffix(".html").read_text("utf-8")
    return [base64.b64decode(each).decode() for each in re.findall(r"svg\+xml;base64,([^\"]+)", html)]
