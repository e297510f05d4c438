"""Numerical methods that the models and the valuation share."""
