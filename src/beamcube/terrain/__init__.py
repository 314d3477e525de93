"""Elevation models, and the horizons that they or a survey give."""
