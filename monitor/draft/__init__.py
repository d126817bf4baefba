"""A first configuration from a sample: `survey` reads the data, and `writer` proposes it."""
