"""Checks that the arguments of a system have the effect that the user intended.

A disturbance may do nothing, or a wrapper may change the numbers that a failure rule sees. Either
can make an unsafe controller look safe. Read `effects.py` first.
"""
