"""How far the truth may lie from a fit: covariances, intervals, joint sets and bands."""
