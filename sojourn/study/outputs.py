"""Writing a set of outputs together."""

import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TypeAlias

from sojourn._files.storage import move_over, write_error
from sojourn.errors import SojournError

Writer: TypeAlias = Callable[[Path], object]


def write_together(folder: Path, writers: Mapping[str, Writer]) -> list[Path]:
    """Write each named file aside, and then move all of them into the folder, or none."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=folder, ignore_cleanup_errors=True) as aside:
            for name, write in writers.items():
                write(Path(aside, name))
            with ExitStack() as undoing:
                for name in writers:
                    undoing.callback(_move_in(Path(aside, name), folder / name))
                undoing.pop_all()
    except OSError as error:
        raise SojournError(f"cannot write in {folder}: {error.strerror or error}") from error
    return [folder / name for name in writers]


def _move_in(new: Path, target: Path) -> Callable[[], object]:
    """Put `new` in place of `target`, and return the way to undo that."""
    try:
        earlier = Path(shutil.copy2(target, new.with_name(f"earlier-{new.name}"))) if target.exists() else None
        move_over(new, target)
    except OSError as error:
        raise SojournError(f"{write_error(target, error)}. The folder is left as it was") from error
    return target.unlink if earlier is None else partial(move_over, earlier, target)
