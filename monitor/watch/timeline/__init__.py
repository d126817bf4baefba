"""What happens to a stream's records before its detector sees them. Start at `passes.py`."""
