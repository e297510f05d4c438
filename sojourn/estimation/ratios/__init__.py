"""Rating factors as rate ratios: those of a fit, and those of Cox regression."""
