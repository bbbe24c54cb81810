"""Pulling issues from live trackers into a local mirror."""
