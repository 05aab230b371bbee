"""What users read afterwards: summaries, CSV files and HTML pages."""
