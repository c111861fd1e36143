"""Progress of long work. It is silent unless a caller asks to see it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

Listener = Callable[[str, float, float | None], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_SECONDS_BETWEEN_LOG_LINES = 3.0


def report(task: str, done: float, total: float | None = None) -> None:
    """Tell the listener, if there is one, how far `task` has come."""
    if listener := _listener.get():
        listener(task, done, total)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send reports to `listener`; None mutes the inner steps of a task that reports for itself."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def _label(task: str, done: float, total: float | None) -> str:
    return f"{task}: {min(done / total, 1):.0%}" if total else f"{task}: {done:,.0f}"


@contextmanager
def show_progress() -> Iterator[None]:
    """Show progress on standard error inside this block: a bar on a terminal, occasional lines in a log."""
    console = Console(stderr=True)
    if console.is_terminal or console.is_jupyter:
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
            row = bar.add_task("working", total=None)

            def draw(task: str, done: float, total: float | None) -> None:
                bar.update(row, description=_label(task, done, total), completed=done, total=total or 2 * done + 1)

            with listening(draw):
                yield
        return

    last = time.monotonic()

    def log(task: str, done: float, total: float | None) -> None:
        nonlocal last
        if time.monotonic() - last > _SECONDS_BETWEEN_LOG_LINES:
            last = time.monotonic()
            console.out(_label(task, done, total), highlight=False)

    with listening(log):
        yield
