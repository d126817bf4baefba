"""Change detection without end. `detector` explains the rules; start there."""
