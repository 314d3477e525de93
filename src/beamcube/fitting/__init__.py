"""Refits, learned models and site adaptation."""
