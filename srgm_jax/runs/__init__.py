"""Runs from a config: shards, where they are computed, and the store of their results."""
