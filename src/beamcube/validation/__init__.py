"""`validate` and `compare`: cubes and models against ground stations."""
