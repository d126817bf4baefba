"""Test statistics. A module that has a `DEFINITION` is a test that a hypothesis can name."""
