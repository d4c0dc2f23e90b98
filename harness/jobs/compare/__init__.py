"""`compare` runs an old and a new version from the same starts, and finds where the new is worse.

Read `compare.py` first.
"""
