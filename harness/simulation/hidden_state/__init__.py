"""Keeps a controller's hidden state, such as a PID's integral, from carrying over between runs.

Runs must be independent for a certificate to hold. Read `restoring.py` first.
"""
