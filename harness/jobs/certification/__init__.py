"""Tests a proposed set on fresh runs, and issues the certificate and the result.

Read `certifier.py` first.
"""
