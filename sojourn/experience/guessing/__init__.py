"""A first guess at how a file is to be read, for a starter study that the user then checks."""

from sojourn.experience.guessing.options import Guess
from sojourn.experience.guessing.shapes import guess

__all__ = ["Guess", "guess"]
