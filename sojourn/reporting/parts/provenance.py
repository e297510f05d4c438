"""The conventions of a study, and what is needed to repeat it."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from typing import Any

import pandas as pd

from sojourn import __version__
from sojourn.errors import DataError
from sojourn.experience import Cells, Panel, Spells
from sojourn.reporting.document import Block, Paragraphs, Part, TableBlock


@dataclass(frozen=True, eq=False)
class ProvenancePart(Part):
    conventions: Sequence[str]
    inputs: Sequence[Path]
    experience: Any
    seed: int
    title = "Conventions"

    def appendix(self) -> Iterator[Block]:
        libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
        facts = {f"SHA-256 of {found['file']}": found["sha256"] for found in self.checksums}
        facts |= {"Sojourn": __version__, "Python": f"{python_version()}, {libraries}", "Seed": str(self.seed)}
        yield Paragraphs(self.conventions)
        frame = pd.DataFrame({"item": facts.keys(), "value": facts.values()})
        yield TableBlock(frame, "provenance", "To repeat this report", wide=True)

    @cached_property
    def checksums(self) -> list[dict[str, str]]:
        """Of the input files, by name alone; without any, of the experience as it was read."""
        if not self.inputs and isinstance(self.experience, Spells | Panel | Cells):
            rows = pd.util.hash_pandas_object(self.experience.to_frame(), index=False).to_numpy()
            return [{"file": "the experience as read", "sha256": hashlib.sha256(rows.tobytes()).hexdigest()}]
        names = [path.name for path in self.inputs]
        names = names if len(set(names)) == len(names) else [f"{n}. {name}" for n, name in enumerate(names, 1)]
        return [{"file": name, "sha256": _sha256(path)} for name, path in zip(names, self.inputs, strict=True)]


def _sha256(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise DataError(f"cannot be read for its checksum: {error.strerror}", file=str(path)) from error
