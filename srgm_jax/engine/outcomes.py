"""How a search can end, how many passes each optimiser gets, and what a fit can minimise."""

RUNNING, SETTLED, AT_LIMIT, FAILED = range(4)
PASSES = {"newton": 200, "lbfgs": 600, "adam": 4000}
LOSSES = LIKELIHOOD, LEAST_SQUARES = "likelihood", "least_squares"
