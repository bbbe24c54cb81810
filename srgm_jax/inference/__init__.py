"""What the data says of each model: fits, their uncertainty, goodness and trend."""
