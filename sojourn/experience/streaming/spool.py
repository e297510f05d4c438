"""Putting objects aside on disk."""

import os
import pickle
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

from sojourn.errors import SojournError


class Spool:
    """Numbered buckets in one temporary file. It has no name, so only this process reads it, and it goes with it."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._places: dict[int, list[int]] = defaultdict(list)

    def __len__(self) -> int:
        return sum(map(len, self._places.values()))

    @property
    def buckets(self) -> list[int]:
        return sorted(self._places)

    def put(self, item: Any, bucket: int = 0) -> None:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, _discard, self._file)
            self._places[bucket].append(self._file.seek(0, os.SEEK_END))
            pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            cause = f"cannot write to the temporary folder: {error.strerror or error}"
            raise SojournError(f"{cause}; set TMPDIR to one with room for a copy of the data") from error

    def items(self, bucket: int = 0) -> Iterator[Any]:
        for place in self._places.get(bucket, ()):
            assert self._file is not None
            self._file.seek(place)
            yield pickle.load(self._file)


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # on a full disk, closing tries the failed write again
        file.close()
