"""The checks for a system made by `GymSystem.from_function`, which runs the user's own loop.

The harness does not look inside that function, so it can only call it again and compare what it
returns. Read `repeating.py` first.
"""
