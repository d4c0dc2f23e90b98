"""`check` tries a system for a few runs, and can compare it with the user's own loop.

Read `check.py` first.
"""
