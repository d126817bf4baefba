"""Watching against a baseline that is learned. `detector` joins its four stages."""
