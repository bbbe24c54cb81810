"""How a search can end, and how many passes each optimiser gets."""

RUNNING, SETTLED, AT_LIMIT, FAILED = range(4)
PASSES = {"newton": 200, "lbfgs": 600, "adam": 4000}
