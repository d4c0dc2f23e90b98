"""The distributions that starts are drawn from, with one file for each kind.

Read `base.py` first. `given.py` picks the kind from what the user gave.
"""
