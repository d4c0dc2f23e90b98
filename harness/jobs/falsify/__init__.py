"""`falsify` searches for one failing run, in as few runs as it can.

Read `falsify.py` first.
"""
