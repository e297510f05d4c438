"""The subjects of a report. Each is a `Part`: a section, and its lines for the first screen."""
