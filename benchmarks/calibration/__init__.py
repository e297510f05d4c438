"""How often intervals cover a known truth, and how often tests reject a true model.

Each module here has `trial(seed, events)`. It simulates one portfolio with about that many events and returns a
mapping from the name of each check to its outcome; see `outcomes`. A name starts with its kind, one of
`runner.RANGES`, which sets the range that its rate must meet. A check that does not apply to a portfolio is left out
of the mapping. Every module is run 2,000 times at each size.
"""
