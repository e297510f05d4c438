"""From batches of rows to checked spells, panels and cells."""

from sojourn.experience.readers.dated import PolicyReader
from sojourn.experience.readers.reader import Reader
from sojourn.experience.readers.timed import SpellReader

__all__ = ["PolicyReader", "Reader", "SpellReader"]
