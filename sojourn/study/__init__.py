"""A study file, and the whole chain that it describes."""

import lazy_loader

# Imported on first use, so that `sojourn tabulate` does not load the rest of the chain.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
