"""Stresses: noise, delays and dropouts between a subject and its environment, and pushes.

Read `kinds.py` first, which lists them. `stressed.py` applies them.
"""
