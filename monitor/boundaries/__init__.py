"""Boundaries turn a statistic into the smallest level at which its sequential test rejects."""
