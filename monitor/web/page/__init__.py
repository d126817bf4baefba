"""The daemon's page and replay's report: HTML and SVG, with no outside assets."""
