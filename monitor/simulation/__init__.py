"""What a design will cost and how often it will err, found by running the daemon's own core."""
