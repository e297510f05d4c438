"""Actual and expected events by cell, for any experience and basis."""
