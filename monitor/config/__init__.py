"""The configuration file: its schema, and errors that name the place, the cause and the mend."""
