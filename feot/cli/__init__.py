"""Flags to objects, and printing."""
