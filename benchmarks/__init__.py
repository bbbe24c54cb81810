"""Speed, memory and accuracy, as ratios to baselines measured in the same run."""
