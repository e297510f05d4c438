"""The goodness-of-fit tests on actual and expected events."""
