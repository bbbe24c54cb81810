"""Decisions that follow from fitted models: when to release, when to upgrade, where to test."""
