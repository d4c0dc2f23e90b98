"""`quantify` finds a safe set with one of the methods, and has it certified.

It is all in `quantify.py`.
"""
