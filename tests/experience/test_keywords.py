"""What the readers tell a type checker, and what their errors tell the command line."""

from typing import get_type_hints

import pandas as pd
import pytest

import sojourn as sj
from sojourn._files.style import FileOptions
from sojourn.experience.readers.keywords import PolicyKeywords, SpellKeywords

FRAME = pd.DataFrame({"issue": ["2020-01-01"], "exit": [None], "vague": "01/02/2020", "t": 0, "died": 1})


@pytest.mark.parametrize(("read", "keywords"), [(sj.read_policies, PolicyKeywords), (sj.read_spells, SpellKeywords)])
def test_a_scan_is_typed_like_its_reader(read, keywords):
    own = {
        name: kind for name, kind in get_type_hints(read).items() if name not in ("source", "file_options", "return")
    }
    assert get_type_hints(keywords) == own | get_type_hints(FileOptions)


@pytest.mark.parametrize(
    ("read", "options", "argument", "advice"),
    [
        (sj.read_policies, {"exit": "exit"}, "issue", {"issue": ...}),
        (sj.read_policies, {"issue": "issue", "exit": "exit"}, None, {"end": ...}),
        (sj.read_policies, {"issue": "vague", "exit": "exit"}, None, {"day_first": ...}),
        (sj.read_spells, {"exit": "t", "event": "died"}, None, {"same_day": "separate", "invalid": "drop"}),
        (sj.read_spells, {"exit": "t", "event": "died", "decimal": ";"}, "decimal", {}),
    ],
)
def test_errors_carry_their_argument_and_advice(read, options, argument, advice):
    with pytest.raises(sj.DataError) as caught:
        read(FRAME, **options)
    assert (caught.value.argument, caught.value.advice) == (argument, advice)
