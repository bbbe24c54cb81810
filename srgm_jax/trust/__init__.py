"""How well the data pins down a fit, and how well the fit describes the data."""
