"""Formulas set in HTML, which needs no script or font, and which wraps on a narrow screen as MathML does not."""

import re
from collections.abc import Iterator

from markupsafe import Markup, escape

_GREEK = dict(
    zip(
        (
            "alpha",
            "beta",
            "gamma",
            "delta",
            "epsilon",
            "theta",
            "kappa",
            "lambda",
            "mu",
            "rho",
            "sigma",
            "phi",
            "omega",
        ),
        "αβγδεθκλμρσφω",
        strict=True,
    ),
    Phi="Φ",
)
_SIGNS = {"-": "−", "*": "×"}
_TOKEN = re.compile(r"\d+(?:\.\d+)?(?:e-?\d+)?|\w+(?:<k>)?|.", re.DOTALL)
_SYMBOL = re.compile(rf"({'|'.join(_GREEK)}|[A-Za-z]|factor(?=\d|<))(\d*|<k>)")
_LONGEST_EXPONENT = 30  # in characters; a longer one stays on the line


def typeset(formula: str) -> Markup:
    """A formula such as "alpha + beta exp(gamma t)"."""
    return Markup().join(_terms(_TOKEN.findall(formula.replace("<lambda>", "f"))))


def parameter_name(name: str) -> str:
    """A parameter as the formulas show it: "α" for "alpha", and "sex: M" for "sex[M]"."""
    name = re.sub(rf"(?<![\w\[])({'|'.join(_GREEK)})(?![A-Za-z_\[])", lambda found: _GREEK[found[1]], name)
    return re.sub(r"(?<=\w)\[(.*?)\](?=$|:)", r": \1", name)


def _terms(tokens: list[str]) -> Iterator[Markup]:
    at = 0
    while at < len(tokens):
        token, end = tokens[at], _operand_end(tokens, at + 1)
        operand = tokens[at + 1 : end]
        is_short = operand[:1] == ["("] and len("".join(operand)) <= _LONGEST_EXPONENT
        if token == "^" or (token == "exp" and is_short):
            raised = Markup().join(_terms(operand[1:-1] if operand[:1] == ["("] else operand))
            yield Markup("<i>e</i><sup>{}</sup>" if token == "exp" else "<sup>{}</sup>").format(raised)
            at = end
        else:
            yield _symbol(token)
            at += 1


def _operand_end(tokens: list[str], start: int) -> int:
    """Where a name, a call or a bracket that begins at `start` ends."""
    depth = 0
    for at in range(start, len(tokens)):
        depth += (tokens[at] == "(") - (tokens[at] == ")")
        if depth <= 0 and (tokens[at] == ")" or tokens[at + 1 : at + 2] != ["("]):
            return at + 1
    return len(tokens)


def _symbol(token: str) -> Markup:
    if not (found := _SYMBOL.fullmatch(token)):
        return escape(_SIGNS.get(token, token.replace("_", " ")))
    letter = Markup("<i>{}</i>").format(_GREEK.get(found[1], found[1]))
    return letter + Markup("<sub>{}</sub>").format(found[2].strip("<>")) if found[2] else letter
