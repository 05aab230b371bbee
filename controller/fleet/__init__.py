"""A mission in flight. Everything here is driven by messages and times, and does no I/O."""
