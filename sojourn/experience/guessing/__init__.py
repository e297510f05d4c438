"""A first guess at how a file is to be read, for a starter study that the user then checks."""

from sojourn.experience.guessing.shapes import Guess, guess

__all__ = ["Guess", "guess"]
