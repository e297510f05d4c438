"""Every public name, argument and flag is a promise, so a change to one must show in docs/reference.md.

Entries may be added, or gain optional arguments; none may be taken away. `python tests/test_public.py` rewrites it.
"""

import dataclasses
import inspect
import re
from collections import Counter
from pathlib import Path
from types import ModuleType
from typing import Any, Unpack, get_args, get_origin

import typer

import sojourn as sj
from sojourn._common.result import Result
from sojourn.cli.app import app
from sojourn.tables.labelled import Labelled

REFERENCE = Path(__file__).parents[1] / "docs" / "reference.md"
HEADING = """# Reference

Every public name, with its arguments. `help(...)` has the full text of each. A class that is shown without arguments is
a result, which functions return and users do not construct. `python tests/test_public.py` writes this page from the
code, and a test keeps the two equal.
"""
BUILT_RESULTS = {"Cells", "Chain", "InterestRate", "Lifetime", "LognormalInterest", "RandomScenario", "Report"}
BUILT_RESULTS |= {"Salary", "Surplus", "Total"}
RETURNED = {"Figure", "Intensity", "Payment", "Scan", "Status", "TableSet"}
PACKAGES = [module for name in sj.__all__ if isinstance(module := getattr(sj, name), ModuleType)]
EXPORTED = [getattr(package, name) for package in PACKAGES for name in package.__all__]


def arguments(function):
    listed = [item.replace(annotation=item.empty) for item in inspect.signature(function).parameters.values()]
    return str(inspect.Signature([item for item in listed if item.name != "self" and item.name[0] != "_"]))


def is_built(owner):
    is_result = issubclass(owner, Result) and not issubclass(owner, Labelled)
    return owner.__name__ in BUILT_RESULTS or not (is_result or owner.__name__ in RETURNED)


def members(owner):
    """Those that it does not have from a public base."""
    parent = next((base for base in owner.__mro__[1:] if base in EXPORTED), object)
    own = [base for base in owner.__mro__ if base.__module__.startswith("sojourn") and base not in parent.__mro__]
    names = {name for base in own for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(owner)} if dataclasses.is_dataclass(owner) else set()
    for name in sorted(name for name in names - set(dir(parent)) if name[0] != "_"):
        member = inspect.getattr_static(owner, name, None)
        is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
        yield f"`{name}{arguments(getattr(owner, name)) if is_method else ''}`"
    if parent is not object:
        yield f"those of `{parent.__name__}`"


def entry(name, thing):
    summary = " ".join(inspect.cleandoc(thing.__doc__).partition("\n\n")[0].split())
    if not inspect.isclass(thing):
        return f"- **`{name}{arguments(thing)}`**\n  {summary}"
    listed = ", ".join(members(thing))
    call = arguments(thing.__init__) if is_built(thing) else ""
    return f"- **`{name}{call}`**\n  {summary}" + f"\n  Members: {listed}." * bool(listed)


def reference():
    top = [f"`{name}`" for name in sj.__all__ if getattr(sj, name) not in PACKAGES]
    parts = [HEADING, f"## sojourn\n\nThe errors, and short names for what follows: {', '.join(top)}.\n"]
    for package in PACKAGES:
        entries = "\n".join(entry(name, getattr(package, name)) for name in sorted(package.__all__, key=str.lower))
        parts.append(f"## {package.__name__}\n\n{entries}\n")
    flags = {
        name: " ".join(flag for one in command.params for flag in one.opts + one.secondary_opts if flag[0] == "-")
        for name, command in typer.main.get_command(app).commands.items()
    }
    parts.append("## Commands\n\n" + "".join(f"- **`sojourn {name}`** `{listed}`\n" for name, listed in flags.items()))
    return "\n".join(parts)


def test_the_reference_lists_every_public_name_and_signature():
    assert reference().splitlines() == REFERENCE.read_text(encoding="utf-8").splitlines()


def public_functions():
    for thing in EXPORTED:
        found = [inspect.getattr_static(thing, name) for name in dir(thing) if name[0] != "_"]
        for member in found if inspect.isclass(thing) else [thing]:
            function = next(
                (getattr(member, part) for part in ("fget", "func", "__func__") if hasattr(member, part)), member
            )
            if inspect.isfunction(function) and function.__module__.startswith("sojourn"):
                yield function


def test_public_signatures_are_typed_and_short_enough_to_read():
    def is_vague(signature):
        keywords = [item.annotation for item in signature.parameters.values() if item.kind is item.VAR_KEYWORD]
        return (
            any(kind in (Any, "Any") for kind in (signature.return_annotation, *keywords)) or len(str(signature)) > 1000
        )

    assert {function.__qualname__ for function in public_functions() if is_vague(inspect.signature(function))} == set()


def section(thing, heading):
    """The entries of one section of a numpydoc docstring, without their descriptions."""
    found = re.search(rf"^{heading}\n-+\n(.*?)(?=\n\n[\w ]+\n---|\Z)", inspect.getdoc(thing), re.M | re.S)
    return re.findall(r"^\S.*", found[1], re.M) if found else []


def keywords(function):
    """The names of its arguments, with those that `**options: Unpack[...]` stands for."""
    for name, item in inspect.signature(function).parameters.items():
        kind = item.annotation
        if item.kind is item.VAR_KEYWORD and isinstance(kind, str):
            kind = eval(kind, function.__globals__)
        if get_origin(kind) is Unpack:
            yield from get_args(kind)[0].__annotations__
        elif name not in ("self", "cls") and name[0] != "_":
            yield name


def unexplained(thing):
    """The arguments of a function, or of a class's constructor, that its docstring does not list."""
    taken = set(keywords(thing.__init__ if inspect.isclass(thing) else thing))
    if inspect.isclass(thing) and issubclass(thing, sj.models.Law) and thing.parameters:
        taken = taken - {"values", "named"} | {parameter.name for parameter in thing.parameters}
    entries = section(thing, "Parameters") + section(thing, "Other Parameters")
    return sorted(taken - {name for entry in entries for name in re.findall(r"\w+", entry.partition(" : ")[0])})


def gaps(thing):
    """What the docstring of a public function, class, method or property lacks."""
    if not thing.__doc__ or thing.__doc__.startswith(f"{thing.__name__}("):  # a dataclass makes one up
        return ["a docstring"]
    if inspect.isclass(thing) and not is_built(thing):
        return [] if section(thing, "Attributes") or section(thing, "Examples") else ["Attributes"]
    if inspect.isclass(thing):
        needed = ["Raises", "Examples"]
    elif thing in [*EXPORTED, sj.load]:
        needed = ["Returns", "Examples"] + ["Raises"] * any(keywords(thing))
    else:
        returns = str(inspect.signature(thing).return_annotation) not in ("None", "NoReturn", "typing.NoReturn")
        needed = ["Returns"] * (returns and any(keywords(thing)))
    return unexplained(thing) + [heading for heading in needed if not section(thing, heading)]


def test_every_public_name_explains_its_arguments_result_and_errors_and_has_an_example():
    things = {*EXPORTED, sj.load, *public_functions()}
    assert {thing.__qualname__: gaps(thing) for thing in things if gaps(thing)} == {}


def test_no_class_name_is_used_twice():
    sources = "".join(path.read_text(encoding="utf-8") for path in Path(sj.__file__).parent.rglob("*.py"))
    assert [name for name, count in Counter(re.findall(r"^class (\w+)", sources, re.M)).items() if count > 1] == []


if __name__ == "__main__":
    REFERENCE.write_text(reference(), encoding="utf-8")
