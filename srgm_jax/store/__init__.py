"""The format on disk: numbered runs, and their tables."""
