"""The incremental family. `machine` explains the rules; start there."""
