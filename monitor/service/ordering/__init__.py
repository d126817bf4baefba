"""Puts what files hold in time order, for the families under `watch`."""
