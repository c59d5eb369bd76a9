"""Splitting methods, projections and stopping."""
