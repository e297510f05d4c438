"""Writing files whole or not at all, and the versioned JSON in which results are saved."""

import json
import math
import os
import secrets
import stat
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from sojourn.errors import DataError, SojournError

PathLike: TypeAlias = str | os.PathLike[str]

FORMAT_VERSION = 1


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary name to write to, renamed to `path` only if the block ends well. The file keeps its permissions."""
    target = Path(path)
    temporary = target.parent / f".{target.stem}.{secrets.token_hex(4)}.part{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.is_file():
            temporary.touch(mode=0o600)  # private until it has the permissions of the file that it replaces
        yield temporary
        move_over(temporary, target)
    except OSError as error:
        raise write_error(target, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def move_over(new: Path, target: Path) -> None:
    """Rename `new` to `target`, with the permissions and, if we may give it, the group of the file that was there."""
    if target.is_file():
        old = target.stat()
        with suppress(OSError, AttributeError):  # Windows has no groups
            os.chown(new, -1, old.st_gid)
        with suppress(OSError):  # nor have some network drives permissions
            new.chmod(stat.S_IMODE(old.st_mode))
    new.replace(target)


def write_error(target: Path, error: OSError) -> SojournError:
    """Why a file cannot be written. Windows denies access to one that another program has open."""
    may_be_open = isinstance(error, PermissionError) and os.path.isfile(target)  # noqa: PTH113
    advice = ". If it is open in Excel or another program, close it and try again" if may_be_open else ""
    return SojournError(f"cannot write {target}: {error.strerror or error}{advice}")


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path] = (), suffixes: Sequence[str] = ()) -> None:
    """Refuse an output that is an input under any of its names, a folder, another output, or of an unknown format."""
    sources, seen = [source for source in inputs if os.path.exists(source)], set()  # noqa: PTH110
    for output in filter(None, outputs):
        try:
            if output.is_dir():
                raise SojournError(f"cannot write {output}: it is a folder")
            if output.exists() and any(output.samefile(source) for source in sources):
                raise SojournError(f"{output} is an input, and would be overwritten: write the results elsewhere")
        except OSError as error:
            raise SojournError(f"cannot write {output}: {error.strerror}") from error
        if suffixes and output.suffix.lower() not in suffixes:
            raise SojournError(f"cannot write {output}: its name must end in one of {', '.join(suffixes)}")
        if output.resolve() in seen:
            raise SojournError(f"{output} is named for two outputs: give each its own name")
        seen.add(output.resolve())


def write_text(path: PathLike, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode(encoding))


def jsonable(value: Any) -> Any:
    """Plain data that strict JSON can hold. NaN becomes null and infinities text; `np.array(x, float)` undoes both."""
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def to_json(content: Mapping[str, Any]) -> str:
    return json.dumps(jsonable(content), indent=1, allow_nan=False, default=str) + "\n"


def save_document(path: PathLike, kind: str, content: Mapping[str, Any]) -> None:
    write_text(path, to_json({"format_version": FORMAT_VERSION, "kind": kind, **content}))


@contextmanager
def saved_document(path: PathLike, kind: str) -> Iterator[dict[str, Any]]:
    """The content of a saved file. A missing or misshapen entry met inside the block is reported as damage."""
    file = str(path)
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise DataError(f"cannot be read: {error.strerror or error}", file=file) from error
    except (ValueError, RecursionError) as error:
        raise DataError(f"is not JSON: {error}", file=file) from error
    if not isinstance(content, dict) or content.get("kind") != kind:
        raise DataError(f"is not a {kind} file saved by Sojourn", file=file)
    if (version := content.get("format_version")) != FORMAT_VERSION:
        raise DataError(f"has format_version {version!r}; this release reads {FORMAT_VERSION}. Upgrade it", file=file)
    try:
        yield content
    except DataError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise DataError(f"is damaged: {type(error).__name__}: {error}", file=file) from error
