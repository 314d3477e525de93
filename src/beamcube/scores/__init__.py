"""Modelled and measured values in pairs, and the statistics of their differences."""
