"""Plays a stored failing run again, and checks that it fails in the same way.

Read `replay.py` first.
"""
