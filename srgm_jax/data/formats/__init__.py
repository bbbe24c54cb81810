"""From paths, bytes and frames to tables."""
