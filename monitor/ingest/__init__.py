"""From records, files and arrays to observations."""
