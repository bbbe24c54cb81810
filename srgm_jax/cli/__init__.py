"""The `srgm` command: a thin front end with no statistics."""
