"""What a command shows: results on standard output, errors and progress on standard error."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from eegd.errors import os_errors

if TYPE_CHECKING:
    from rich import progress

BAD_INPUT = 2
"""The exit status."""

BANDS = ("delta", "theta", "alpha", "beta1", "beta2")
_UNLIMITED_WIDTH = 1000
_COLUMN_GAP = 3


def print_error(problem: str) -> None:
    """Print an error or a warning as one line on standard error."""
    print(f"eegd: {printable(problem)}", file=sys.stderr, flush=True)


def say(text: str) -> None:
    """Tell the user something on standard error, so that standard output holds results alone."""
    print(text, file=sys.stderr, flush=True)


def ask(question: str) -> str:
    """The line that the user types, with its newline. It is empty at the end of the input."""
    print(f"{question}: ", end="", file=sys.stderr, flush=True)
    line = sys.stdin.readline()
    if not (line and sys.stdin.isatty()):
        say("")  # No terminal has echoed the answer's newline.
    return line


def printable(text: str) -> str:
    """Escape what would break a line or steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def print_json(fields: Mapping[str, object]) -> None:
    print(json.dumps(fields, allow_nan=False), flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    """Print a table, with numbers aligned to the right. Cells are text, never markup.

    In a terminal that is too narrow for whole words, each row becomes a list of its cells.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    rows = [list(row) for row in rows]
    texts = [[printable(cell_text(cell)) for cell in row] for row in rows]
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _UNLIMITED_WIDTH
    if widths := _widths([header, *texts], console.width):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for at, name in enumerate(header):
            numeric = any(isinstance(row[at], int | float) for row in rows)
            table.add_column(name, justify="right" if numeric else "left", width=widths[at])
        for line in texts:
            table.add_row(*map(Text, line))
    else:
        table = Table.grid(padding=(0, 2))
        table.add_column(style="bold", no_wrap=True)
        table.add_column(overflow="fold")
        for line in texts:
            for name, text in zip(header, line, strict=True):
                table.add_row(Text(name), Text(text))
            table.add_row()
    if title:
        console.print(Text(printable(title), style="bold"))
    console.print(table)


def _widths(lines: Sequence[Sequence[str]], room: int) -> list[int] | None:
    """The columns' widths, with the widest text wrapped first. None if a word would be broken."""
    from rich.cells import cell_len

    columns = list(zip(*lines, strict=True))
    widths = [max(map(cell_len, column)) for column in columns]
    words = [max(map(cell_len, " ".join(column).split()), default=0) for column in columns]
    for _ in range(sum(widths) + _COLUMN_GAP * (len(widths) - 1) - room):
        wrappable = [at for at, word in enumerate(words) if widths[at] > word]
        if not wrappable:
            return None
        widths[max(wrappable, key=widths.__getitem__)] -= 1
    return widths


def progress_bars() -> "progress.Progress":
    """Progress bars that show on a terminal only, and leave nothing behind."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )


def titled(title: str, simulated: bool) -> str:
    """The title, with a note if what it heads was simulated."""
    return f"{title} (simulated)" if simulated else title


def write_output(path: Path, text: str) -> None:
    """Write a file as UTF-8, with its line endings as they are."""
    with os_errors(f"cannot write {path}"):
        path.write_bytes(text.encode())


def cell_text(cell: object) -> str:
    """A value as a table shows it: a float to three digits, and None as a dash."""
    if isinstance(cell, float):
        return f"{cell:.0f}" if abs(cell) >= 100 else f"{cell:.3g}"
    return "-" if cell is None else str(cell)
