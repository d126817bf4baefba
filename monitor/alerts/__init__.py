"""Delivers published decisions to Alertmanager and to a webhook, at least once."""
