"""Which vehicle serves which task, and when."""
