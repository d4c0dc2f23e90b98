"""Testers, which choose the disturbance at each step of a run.

Read `protocol.py` first, for the interface. `adapters.py` makes functions and trained policies
follow it. `attackers.py` and `planner.py` have built-in testers that work on any system.
"""
