"""The one reading layer: files and frames become batches, and their columns become numbers, dates and codes."""
