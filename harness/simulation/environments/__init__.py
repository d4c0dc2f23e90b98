"""Runs episodes on one Gymnasium environment, from exact starts and with the subject in the loop.

Read `episode.py` first. It uses `starter.py` to reach a start, and `disturbed.py` is the wrapper
that runs the subject. `making.py` creates the user's environment.
"""
