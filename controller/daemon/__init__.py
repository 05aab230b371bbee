"""`opora serve`. Only `server` touches the network or the clock; the rest is fed with both."""
