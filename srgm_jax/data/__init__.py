"""Files and frames to one validated `Portfolio`; simulation."""
