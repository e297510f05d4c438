"""The Lexis splitter, which cuts spells at the edges of cells on age, duration and calendar year.

`LexisSplitter` is the way in for `tabulate` and for other packages, so that all of them count alike.
"""

from sojourn.experience.lexis.grid import Pieces
from sojourn.experience.lexis.splitter import LexisSplitter

__all__ = ["LexisSplitter", "Pieces"]
