"""The set that survives a growing pool of attackers."""
