"""Fits a few readable inequalities to a learned model of risk.

Read `search.py` first.
"""
