"""What lies ahead, and how far to trust it: forecasts, backtests and answers."""
