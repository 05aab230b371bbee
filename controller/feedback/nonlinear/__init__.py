"""Feedback for a problem with `model.dynamics` or `limit.formula`."""
