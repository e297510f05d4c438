"""How often intervals cover a known truth, and how often tests reject a true model.

Each module here has `trial(seed, events)`. It simulates one portfolio with about that many events and returns a
mapping from the name of each check to its outcome: 1 or 0, or a share where a check averages over cells. A name
starts with its kind, "covers: ", "covers on average: " or "rejects: ", which sets the range that its mean must meet.
A check that does not apply to a portfolio is left out of the mapping. Every module is run 2,000 times at each size.
"""
