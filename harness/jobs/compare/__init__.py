"""Compares two versions of a system: whether the new one fails more, and where."""
