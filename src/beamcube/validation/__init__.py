"""Pairing with the ground, statistics and plant response."""
