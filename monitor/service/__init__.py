"""The daemon: the route and decide stages, and their life cycle."""
