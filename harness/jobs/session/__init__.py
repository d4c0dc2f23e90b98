"""`Session` is `quantify` for users who make the runs themselves, and report each outcome.

Read `session.py` first.
"""
