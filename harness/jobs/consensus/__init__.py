"""`consensus` finds a safe set for each of several testers, and says whether they agree.

Read `consensus.py` first.
"""
