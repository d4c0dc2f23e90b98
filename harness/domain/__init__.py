"""Describes the question: the box of states, the failure set, and where runs start.

Read `domain.py` first, which holds the three together.
"""
