"""When to decode again, and what: a learned gain, refined by the first pass's phone states."""
