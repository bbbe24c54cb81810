"""From tables to validated series."""
