"""Is this version ready? The faults of each version, and the bugs that are still open."""
