"""Synthetic data, and a tour of the product on them."""
