"""What the command line says beside its data: messages and progress. Users' text is never sent as control."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any

import click

from gstore.formats.spelling import printable, printable_lines
from gstore.runtime import progress

_QUIET_SECONDS = 0.4
_UPDATE_SECONDS = 0.05


def say(text: object, color: str | None = None) -> None:
    """Writes lines to standard error."""
    lines = printable_lines(str(text))
    click.echo(click.style(lines, fg=color) if color else lines, err=True)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def console(stderr: bool = False) -> Any:
    """A rich console that takes no text for markup."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


class ProgressBar:
    """A bar for the present activity. It appears once work has taken a moment, and leaves nothing behind."""

    def __init__(self) -> None:
        self._due = time.monotonic() + _QUIET_SECONDS
        self._display: Any = None
        self._activity: str | None = None

    def update(self, activity: str, done: int, total: int | None) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _UPDATE_SECONDS
        if self._display is None:
            self._display = _new_display()
            self._display.start()
        # One task of one has no progress to show, so its bar pulses.
        total = total if total and total > 1 else None
        if activity != self._activity or (total is None) != (self._display.tasks[0].total is None):
            for task in self._display.task_ids:
                self._display.remove_task(task)
            self._display.add_task(printable(activity), total=total, completed=done)
            self._activity = activity
        self._display.update(self._display.task_ids[0], completed=done, total=total)

    def hide(self) -> None:
        """Clears the line for other output. The bar returns if more work follows."""
        self._due = time.monotonic() + _QUIET_SECONDS
        if self._display is not None:
            display, self._display, self._activity = self._display, None, None
            display.stop()


def _new_display() -> Any:
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    return Progress(*columns, console=console(stderr=True), transient=True, redirect_stdout=False)


@contextlib.contextmanager
def showing_progress(target: str | None = None) -> Iterator[ProgressBar]:
    """Shows the progress of the work inside on a terminal, unless the file `target` is written there too."""
    bar = ProgressBar()
    is_shown = sys.stderr.isatty() and not (target == "-" and sys.stdout.isatty())
    try:
        with progress.listening(bar.update) if is_shown else contextlib.nullcontext():
            yield bar
    finally:
        bar.hide()
