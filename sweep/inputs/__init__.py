"""What users write: sweep files, targets, and their own models and methods."""
