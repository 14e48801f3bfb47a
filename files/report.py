"""`report.html`: one file that works offline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import xarray as xr

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; margin: 2rem auto; max-width: 64rem; padding: 0 1rem; color: #1c2330 }
table { border-collapse: collapse } th, td { padding: .25rem .8rem; border-bottom: 1px solid #d8dde6; text-align: left }
td.number { text-align: right; font-variant-numeric: tabular-nums }
"""


@dataclass(frozen=True)
class Summary:
    """A short table for people, shown on the terminal and in the report."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | int | float]]
    on_terminal: int = 10
    """How many rows the terminal shows."""
    total_rows: int = 0
    """If `rows` are only the first of these."""


def format_cell(value: str | int | float) -> str:
    if isinstance(value, str):
        return value
    if value != value:
        return ""
    return f"{value:,}" if isinstance(value, int) else f"{value:,.2f}" if abs(value) >= 100 else f"{value:.6g}"


def render(cube: xr.Dataset, summaries: Sequence[Summary], facts: Mapping[str, Any]) -> str:
    title = escape(f"rategraph {facts['command']} {cube.attrs.get('as_of', '')}")
    nodes = [(kind, counts["computed"], counts["reused"]) for kind, counts in facts["nodes"].items()]
    sections = [*summaries, Summary("Nodes", ("kind", "computed", "reused"), nodes)]
    notes = "".join(f"<p>{escape(note)}</p>" for note in facts["notes"])
    head = f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>'
    return f"{head}\n<h1>{title}</h1>{notes}\n" + "\n".join(map(_table, sections)) + "\n</html>\n"


def _table(summary: Summary) -> str:
    def cell(value: str | int | float) -> str:
        return f"""<td{"" if isinstance(value, str) else ' class="number"'}>{escape(format_cell(value))}</td>"""

    header = "".join(f"<th>{escape(name)}</th>" for name in summary.header)
    rows = "".join(f"<tr>{''.join(map(cell, row))}</tr>\n" for row in summary.rows)
    more = f"<p>and {summary.total_rows - len(summary.rows):,} more</p>" * (summary.total_rows > len(summary.rows))
    return f"<h2>{escape(summary.title)}</h2>\n<table><tr>{header}</tr>\n{rows}</table>{more}"
