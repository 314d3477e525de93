"""Station files and their quality control."""
