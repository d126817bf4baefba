"""The HTTP server, its guard, the routes and the page."""
