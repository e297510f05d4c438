"""Reading the keys of a TOML file, so that every mistake is reported with its key."""

import inspect
import re
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import is_dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from sojourn._common.arguments import spellings
from sojourn._common.labels import listing
from sojourn._files.storage import FORMAT_VERSION, PathLike
from sojourn.errors import DataError, FitError, SojournError
from sojourn.study.advice import as_keys

Levels = dict[str, str | float | bool | list[str | float | bool]]
"""The value of a key `where`."""

_STRICT = ConfigDict(strict=True, arbitrary_types_allowed=True)
_KINDS = {
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "float_type": "a number",
    "bool_type": "true or false",
    "date_type": "a date",
    "list_type": "a list",
    "dict_type": "a table",
}


class StudyError(DataError):
    """A mistake that already names its key."""


class TomlSection:
    """A table of a TOML file. Its keys are asked for one by one, and `close` refuses any that nobody asked for."""

    def __init__(self, content: Mapping[str, Any], file: Path, key: str = "", inputs: list[Path] | None = None) -> None:
        self._content, self.file, self.key = content, file, key
        self.inputs = [file] if inputs is None else inputs  # every file named so far, in any section
        self._known: list[str] = []
        self._lacking: list[StudyError] = []

    @classmethod
    def load(cls, path: PathLike) -> "TomlSection":
        file = Path(path)
        try:
            saved = file.read_bytes()
            text = saved.decode("utf-16" if saved[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
            top = cls(tomllib.loads(text), file)
        except OSError as error:
            raise StudyError(f"cannot be read: {error.strerror or error}", file=str(file)) from error
        except UnicodeDecodeError as error:
            raise StudyError("is not text in UTF-8: save it so", file=str(file)) from error
        except (ValueError, RecursionError) as error:
            hint = "; write a Windows path in single quotes" if re.search(r'"[^"\n]*\\', text) else ""
            raise StudyError(f"is not valid TOML: {error}{hint}", file=str(file)) from error
        if (version := top.get("format_version", int, FORMAT_VERSION)) != FORMAT_VERSION:
            raise top.error(f"is {version}, but this release reads {FORMAT_VERSION}. Upgrade it", "format_version")
        return top

    def __contains__(self, name: str) -> bool:
        return name in self._content

    def __iter__(self) -> Iterator[str]:
        return iter(self._content)

    def get(self, name: str, kind: Any, default: Any = None, *, required: bool = False) -> Any:
        """The value of a key, which must be of the given type. A choice may have any of its usual spellings."""
        self._known.append(name)
        if name not in self._content:
            if required:
                self.lacks("is missing", name)
            return default
        given, checker, faults = self._content[name], TypeAdapter(kind, config=_STRICT), []
        for value in (given, *(spellings(given) if isinstance(given, str) else ())):
            try:
                checker.validate_python(value)
            except ValidationError as error:
                faults.append(error)
            else:
                return value
        raise self.error(f"should be {_expected(faults[0])}, not {given!r}", name)

    def arguments(self, function: Callable[..., Any], *, skip: Collection[str] = ()) -> dict[str, Any]:
        """The keys that are arguments of a function or class, checked against its signature."""
        found = {
            name: self.get(name, kind, required=required)
            for name, (kind, required) in parameters(function).items()
            if name not in skip
        }
        return {name: value for name, value in found.items() if value is not None}

    def section(self, name: str, *, required: bool = False) -> "TomlSection":
        """A table inside this one; an empty one if it is not there."""
        return self.inner(name, self.get(name, dict, {}, required=required))

    def sections(self, name: str) -> "list[TomlSection]":
        """A list of tables, which messages count from 1."""
        tables = self.get(name, list[dict[str, Any]], [])
        return [self.inner(f"{name}[{place}]", content) for place, content in enumerate(tables, 1)]

    def inner(self, name: str, content: Mapping[str, Any]) -> "TomlSection":
        return TomlSection(content, self.file, self._dotted(name) if name else self.key, self.inputs)

    def beside(self, name: str) -> Path:
        """A file, folder or pattern, named relative to the study file."""
        return self.file.parent / (Path.home() / name[2:] if name.startswith("~/") else name)

    def path(self, name: str) -> Path:
        """A file that the study reads."""
        self.inputs.append(self.beside(name))
        return self.inputs[-1]

    def close(self, elsewhere: Mapping[str, str] | None = None) -> None:
        """Refuse keys that are unknown or missing. `elsewhere` gives the section of keys that belong in another."""
        for name in self._content:
            if name not in self._known:
                if name in (elsewhere or {}):
                    raise self.error(f"belongs in [{(elsewhere or {})[name]}]", name)
                close = get_close_matches(name.lower(), self._known, 1)
                hint = f"did you mean {close[0]!r}?" if close else f"choose from {listing(self._known, 40)}"
                raise self.error(f"unknown key; {hint}", name)
        if self._lacking:
            raise self._lacking[0]

    def lacks(self, cause: str, name: str | None = None) -> None:
        """Keep an error for `close`, where a misspelt key, which is its likelier cause, is reported first."""
        self._lacking.append(self.error(cause, name))

    def error(self, cause: str, name: str | None = None) -> StudyError:
        key = self.key if name is None else self._dotted(name)
        return StudyError(f"{key}: {cause}" if key else cause, file=str(self.file))

    @contextmanager
    def blamed(self, name: str | None = None) -> Iterator[None]:
        """Put a key before any error in the block: `name`, or else the key that the error is about."""
        try:
            yield
        except StudyError:
            raise
        except FitError as error:
            raise FitError(str(self.error(str(error), name))) from error
        except SojournError as error:
            raise self.error(as_keys(error, str(error)), name or self.culprit(error)) from error

    def culprit(self, error: SojournError) -> str | None:
        """The key of the argument at fault, or else the first key whose value the error quotes."""
        if error.argument in self._content:
            return error.argument
        message = str(error)
        quoted = {
            message.find(repr(value)): name
            for name, values in self._content.items()
            for value in (values if isinstance(values, list) else [values])
            if isinstance(value, str) and repr(value) in message.partition("choose from")[0]
        }
        return quoted[min(quoted)] if quoted else None

    def _dotted(self, name: str) -> str:
        name = name if re.fullmatch(r"[\w\-\[\]]+", name) else f'"{name}"'
        return f"{self.key}.{name}" if self.key else name


def parameters(function: Callable[..., Any]) -> dict[str, tuple[Any, bool]]:
    """The type of each named argument, and whether it is required."""
    # A dataclass may inherit its fields from another module, in which their types must be looked up.
    is_plain_class = isinstance(function, type) and not is_dataclass(function)
    kinds = get_type_hints(function.__init__ if is_plain_class else function)
    return {
        name: (kinds.get(name, Any), parameter.default is parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def _expected(error: ValidationError) -> str:
    """What a value could have been, leaving out the kinds that TOML cannot write."""
    faults = error.errors()
    deepest = max(sum(isinstance(step, int) for step in fault["loc"]) for fault in faults)
    kinds = [
        str(fault["ctx"]["expected"]) if fault["type"] == "literal_error" else _KINDS.get(fault["type"])
        for fault in faults
        if sum(isinstance(step, int) for step in fault["loc"]) == deepest
    ]
    if any(fault.get("ctx", {}).get("class") == "Sequence" or fault["type"] == "sequence_str" for fault in faults):
        kinds.append("a list")
    wording = " or ".join(dict.fromkeys(kind for kind in kinds if kind)) or "of another kind"
    return f"a list of which each item is {wording}" if deepest else wording
