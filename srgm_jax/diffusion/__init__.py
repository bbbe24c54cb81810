"""The stochastic differential equation model of faults in open-source projects."""
