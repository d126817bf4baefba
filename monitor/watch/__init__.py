"""Change detection without end. `machine` runs a family, and `detector` explains the rules."""
