"""Sizes well above real use, past which a model or a request is refused before it fills the memory.

The limits on files are in `_files/limits.py`.
"""

from sojourn.errors import ModelError

MOST_STATES = 300
MOST_PARAMETERS = 2_500  # that one fit estimates; a formula's columns and a law's pieces each count
MOST_DRAWS = 20_000_000  # of one simulation
MOST_TIME_STEPS = 500_000  # on one life's path: there is one at each payment and knot, and at least one in four years
MOST_SYSTEM_ENTRIES = 80_000_000  # of the equations of all steps together, which take about 30 bytes each
MOST_TABLE_CELLS = 1_000_000


def check_size(size: int, most: int, what: str, remedy: str, argument: str | None = None) -> None:
    """Refuse a size that is over its limit. `what` has a place, {}, for the size."""
    if size > most:
        raise ModelError(f"{what.format(f'{size:,}')}, and the limit is {most:,}: {remedy}", argument=argument)
