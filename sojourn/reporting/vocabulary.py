"""A report is read by people who use no Python: events, axes and settings in their words."""

import re
from collections.abc import Iterable, Mapping, Sequence

from sojourn._common.labels import State, Transition, arrow, label_key
from sojourn._common.time_scales import TIME_AXES
from sojourn.reporting.mathematics import parameter_name

_NOUNS = {
    "dead": "death",
    "died": "death",
    "lapsed": "lapse",
    "surrendered": "surrender",
    "withdrawn": "withdrawal",
    "retired": "retirement",
    "recovered": "recovery",
    "disabled": "disablement",
    "terminated": "termination",
    "ended": "termination",
}
_NAMES = {
    **{axis: axis.replace("_", " ") for axis in TIME_AXES if "_" in axis},
    "times_in_state": "years in state",
    "select_period": "select period",
    "closure_age": "closure age",
    "variance_ratio": "variance ratio",
    "LifeTable": "Life table",
    "SelectTable": "Select table",
    "DurationTable": "Table by duration",
    "RateTable": "Table of rates",
    "DecrementTable": "Table of decrements",
    "YieldCurve": "a yield curve ",
    "InterestChain": "a chain of rates ",
    "ByClass": "a table for each class ",
}
_NAME = re.compile(rf"(?<![\w.])({'|'.join(_NAMES)})\b")
_SETTING = re.compile(
    r"""(?<![\w=>])([a-z][a-z_]*)=(?![A-Za-z<>=](?<![TFN])|[TFN](?!rue\b|alse\b|one\b))"""
    r"""('[^']*'|"[^"]*"|\{[^{}]*\}|\[[^\[\]]*\]|True|False|None|-?\d+(?:\.\d+)?(?:e-?\d+)?|\.\.\.)?"""
)
_MEMBER = re.compile(r"(?<= )\.([a-z_]+)\b(?:\(\))?")
_CALL = re.compile(r"\b(?:sj\.)?([A-Za-z]\w*)\(\)")
_LAW = re.compile(r"\b([A-Z]\w+)\((\w+=[^()]*)\)")
_SELECT = re.compile(r"\bSelect\((\w+)\)")
_SELECTION = re.compile(
    r"; the account is of the whole source|(?<=Only cells with )state = (.+) and to = (.+?)(?= are)"
)
_QUOTED_NUMBER = re.compile(r"(?<= )'(\d+(?:\.\d+)?)'")
_MEMBERS = {"conflicts": "the workbook's sheet of conflicts"}
_VALUES = {"True": "on", "False": "off", "None": "none", "...": ""}


class Vocabulary:
    """Rewrites notes, which are worded for someone at a keyboard. `events` has the name of each transition."""

    def __init__(self, events: Mapping[Transition, str]) -> None:
        self._events = {arrow(pair): name for pair, name in events.items()}
        arrows = "|".join(map(re.escape, sorted(self._events, key=len, reverse=True))) or "(?!)"
        self._arrow = re.compile(rf"(?<!\w)('?)({arrows})\1(?!\w)")

    def label(self, text: str) -> str:
        """Text that may be the user's own, in which only the transitions are renamed."""
        return self._arrow.sub(lambda found: self._events[found[2]], text)

    def phrase(self, text: str) -> str:
        text = _MEMBER.sub(lambda found: _MEMBERS.get(found[1], f"the {found[1]}"), self.label(text))
        text = _LAW.sub(lambda law: f"{law[1]} ({parameter_name(law[2]).replace('=', ' = ')})", text)
        text = _SETTING.sub(_setting, _CALL.sub(lambda call: call[1].replace("_", " "), text))
        text = _SELECTION.sub(lambda found: f"exits by {found[2]}" if found[2] else "", text)
        text = _QUOTED_NUMBER.sub(r"\1", text)
        return _NAME.sub(lambda name: _NAMES[name[1]], _SELECT.sub(r"\1 with selection", text))

    def sentence(self, text: str) -> str:
        """As `phrase`, with a capital if it starts with the name of an event."""
        worded = self.phrase(text)
        return worded[:1].upper() + worded[1:] if self._arrow.match(text) else worded


def event_name(pair: Transition, among: Iterable[Transition]) -> str:
    """The state entered, as a noun; or both states, where the events start from several."""
    source, target = pair
    if len({label_key(state) for state, _ in among}) > 1 or str(target).isdigit():
        return f"{source} to {target}"
    return " or ".join(_NOUNS.get(cause, cause) for cause in str(target).split(" or "))


def on_entry(state: State) -> str:
    key = label_key(state)
    is_event = key in _NOUNS or key in (*_NOUNS.values(), "claim")
    return f"on {_NOUNS.get(key, key)}" if is_event else f"on entry to {state}"


def axis_name(axis: str) -> str:
    """A time axis in words; the user's own column as it is."""
    return axis.replace("_", " ") if axis in TIME_AXES else axis


def class_name(levels: Mapping[str, object]) -> str:
    """Such as "sex F, smoker no"."""
    named = {axis_name(name): f"{level:g}" if isinstance(level, float) else level for name, level in levels.items()}
    return ", ".join(f"{name} {level}" for name, level in named.items())


def joined(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _setting(found: re.Match[str]) -> str:
    name, value = found[1].replace("_", " "), found[2] or ""
    value = _VALUES.get(value, re.sub(r"""['"{}\[\]]""", "", value).replace("=", " "))
    return f"“{name}: {value}”" if value else f"“{name}”"
