"""Runs many episodes at once, which is much faster for simulators and policies that use arrays.

Read `stepped_batch.py` first. It runs the subject and judges failure on top of a vector environment
(`vector.py`) or a batched function (`dynamics.py`). `copies.py` makes a batch out of ordinary
environments.
"""
