"""The HTTP service: uploads become jobs, which the runner of `srgm run` works off."""
