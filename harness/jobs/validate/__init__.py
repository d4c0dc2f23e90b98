"""`validate` tests a set that the user already has.

Read `validate.py` first.
"""
