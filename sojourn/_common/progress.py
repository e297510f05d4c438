"""A progress bar on standard error, for a terminal or a notebook.

Rich draws the line. Its live display is not used, since in a notebook that needs a widget extension, whereas a
carriage return serves in both. Signals are left alone, so Ctrl-C interrupts the work as usual, and erases the bar.
"""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")

QUIET_SECONDS = 1.5
"""Work that is quicker than this shows nothing."""
_REDRAW_SECONDS = 0.25
_ONE_BAR = threading.Lock()


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Something to call with the fraction done. Of nested blocks, only the outermost is shown."""
    if not (_is_watched() and _ONE_BAR.acquire(blocking=False)):
        yield lambda _done: None
        return
    bar = _ProgressBar(label)
    try:
        bar.start()
        yield bar.update
    finally:
        _ONE_BAR.release()
        bar.erase()


def tracked(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    """The items, with progress shown as they are used. If their number is not known, only the time taken is shown."""
    total = len(items) if total is None and isinstance(items, Sized) else total
    if total == 1:  # the bar is left to the work within
        yield from items
        return
    with progress(label) as report:
        for done, item in enumerate(items, 1):
            yield item
            if total:
                report(done / total)


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


class _ProgressBar(threading.Thread):
    """It is drawn from a thread of its own, so its clock runs on during one long step."""

    def __init__(self, label: str) -> None:
        super().__init__(daemon=True)
        self._label, self._ended = label, threading.Event()
        self._done: float | None = None

    def update(self, done: float) -> None:
        self._done = done

    def erase(self) -> None:
        self._ended.set()
        if self.is_alive():
            self.join()

    def run(self) -> None:
        if self._ended.wait(QUIET_SECONDS):
            return
        from rich import progress as columns
        from rich.console import Console

        console = Console(stderr=True, force_jupyter=False)
        parts = columns.BarColumn(), columns.TaskProgressColumn(), columns.TimeElapsedColumn()
        bar, width = columns.Progress("{task.description}", *parts, console=console), 0
        task = bar.add_task(self._label, total=None)
        bar.tasks[0].start_time = bar.get_time() - QUIET_SECONDS
        while not width or not self._ended.wait(_REDRAW_SECONDS):
            if self._done is not None:
                bar.update(task, total=1.0, completed=min(self._done, 0.99))
            with console.capture() as line:
                console.print(bar, width=console.width - 1, no_wrap=True)
            drawn = line.get().partition("\n")[0]
            width = max(width, min(len(drawn), console.width - 1))
            print(f"\r{drawn}", end="", file=sys.stderr, flush=True)
        print(f"\r{' ' * width}\r", end="", file=sys.stderr, flush=True)
