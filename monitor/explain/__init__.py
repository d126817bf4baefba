"""Decisions for people to read: the account of one, its wording, and links to it."""
