"""The ways to propose a safe set. A method only proposes, and the certifier decides.

So a poor method gives a small set, and never a wrong certificate. Read `method.py` first.
"""
