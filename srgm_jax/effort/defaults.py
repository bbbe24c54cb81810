"""What the command line must know of the covariate methods without importing them."""

BASELINES = "exponential,delayed_s"
