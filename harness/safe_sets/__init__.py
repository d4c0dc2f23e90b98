"""The kinds of safe set: a learned network, a few rules, the paper's cover, or the user's own.

A set is plain data, so it can be stored, drawn and exported. Read `safe_set.py` first.
"""
