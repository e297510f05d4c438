"""Reading and writing files: sources become batches of numbers, dates and codes, and results are written whole."""
