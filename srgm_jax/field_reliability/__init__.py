"""Reliability in the field, after Matsuodani: strata of users, duplicates and maintenance."""
