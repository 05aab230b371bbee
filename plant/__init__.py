"""What is controlled: the linear model, and the plants that a controller can run against."""
