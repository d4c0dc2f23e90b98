"""Tries a vector environment or a batched `step`, and its subject, while the system is built.

Runs may share a batch only if they do not affect each other, and each gets its own random numbers.
Read `simulator_trials.py` first.
"""
