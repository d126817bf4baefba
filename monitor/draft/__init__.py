"""A first configuration from a file: `survey` works out what it holds, and `writer` proposes it."""
