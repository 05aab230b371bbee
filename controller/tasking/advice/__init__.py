"""What to tell the user about each task that is not served."""
