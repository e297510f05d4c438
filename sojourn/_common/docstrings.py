"""Keywords that several functions take through `Unpack` are explained once, in the docstring of their TypedDict."""

from collections.abc import Callable
from inspect import cleandoc
from typing import TypeVar

Documented = TypeVar("Documented", bound=Callable[..., object])


def with_keywords(options: type) -> Callable[[Documented], Documented]:
    """A decorator that adds the Parameters of `options` after those in a function's own docstring."""

    def add(function: Documented) -> Documented:
        if function.__doc__ and options.__doc__:  # Python's -OO drops them
            keywords = cleandoc(options.__doc__).partition("Parameters\n----------\n")[2]
            function.__doc__ = cleandoc(function.__doc__).replace("\n\nReturns\n", f"\n{keywords}\n\nReturns\n", 1)
        return function

    return add
