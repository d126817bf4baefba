"""A family of either kind: its plan and machine, and what reads or stores them."""
