"""What might be true: laws, Markov models, their probabilities and simulated histories."""

from sojourn.models.intensity import Intensity
from sojourn.models.laws import Constant, Gompertz, Law, Makeham, Parameter
from sojourn.models.markov import MarkovModel

__all__ = ["Constant", "Gompertz", "Intensity", "Law", "Makeham", "MarkovModel", "Parameter"]
