"""Running a controller against a plant."""
