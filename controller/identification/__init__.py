"""System identification: from a log to a model, and how well a model predicts a log."""
