"""From experience to a function of the parameters: the log-likelihood, or a chi-square statistic."""
