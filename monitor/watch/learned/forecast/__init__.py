"""Stage 1: the mean and the variance of the next observation. Start at `baseline`."""
