"""Fits, criteria, measures, trend, intervals, forecasts and backtests."""
