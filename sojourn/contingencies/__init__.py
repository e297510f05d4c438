"""Contingencies."""
