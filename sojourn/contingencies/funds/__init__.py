"""Options on a lognormal fund, and the guarantees of unit-linked policies."""
