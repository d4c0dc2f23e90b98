"""Runs episodes on one Gymnasium environment, from exact starts and with the subject in the loop.

Read `episode.py` first.
"""
