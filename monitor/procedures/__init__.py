"""The rejection principle: one driver, and one file for each rejection function."""
