"""Fills a topic from a PromQL query. Start at `stage.py`."""
