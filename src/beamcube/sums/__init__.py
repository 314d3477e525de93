"""Sums over periods, with their coverage; gap filling, yield and the best plane."""
