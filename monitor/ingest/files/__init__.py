"""Reads files as people really save them. Where a form is ambiguous, it stops and says so."""
