"""Counts whose cases are reported late. Start at `desk.py`."""
