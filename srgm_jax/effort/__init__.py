"""Test effort and other covariates: their models, what-if plans and the split of a budget."""
