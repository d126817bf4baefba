"""Change detection without end. Start at `stated`, or at `learned.detector`."""
