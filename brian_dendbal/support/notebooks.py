"""Summaries as HTML, which a notebook shows in place of an object's text."""

from collections.abc import Iterable, Mapping
from html import escape
from textwrap import dedent

from .errors import printable


def summary(title: str, rows: Mapping[str, object], notes: Iterable[str] = ()) -> str:
    """A title, a table of the rows that are not empty, and a list of notes. All of it is shown as plain text."""

    def text(value: object) -> str:
        return escape(printable(dedent(str(value)).strip()))

    left = 'style="text-align:left"'
    cells = [
        f"<tr><th {left}>{text(name)}</th><td {left}><pre>{text(value)}</pre></td></tr>"
        for name, value in rows.items()
        if value is not None and str(value).strip()
    ]
    items = "".join(f"<li>{text(note)}</li>" for note in notes)
    return f"<p><b>{text(title)}</b></p><table>{''.join(cells)}</table>" + (f"<ul>{items}</ul>" if items else "")
