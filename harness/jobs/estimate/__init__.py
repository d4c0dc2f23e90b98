"""`estimate` measures a failure rate, by Monte Carlo or, if it is rare, by importance sampling.

Read `estimate.py` first, and `importance.py` for rare failures.
"""
