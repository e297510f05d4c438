"""From batches of rows to checked spells, panels and cells."""

from sojourn.experience.readers.policies import PolicyReader
from sojourn.experience.readers.reader import Reader
from sojourn.experience.readers.spells import SpellReader

__all__ = ["PolicyReader", "Reader", "SpellReader"]
