"""The front door: a user's arguments are checked, and become the parts of a system."""
