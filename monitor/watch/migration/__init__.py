"""Converts a watch family that was stored in format 1 or 2. Start at `tables`."""
