"""Optimal transport with finite elements."""
