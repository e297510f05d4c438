"""Aggregate claims and ruin."""
