"""Valuing many policies on one contract, sharing the work between similar policies."""
