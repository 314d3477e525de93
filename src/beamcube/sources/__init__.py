"""Satellite products, their grids and their time of observation."""
