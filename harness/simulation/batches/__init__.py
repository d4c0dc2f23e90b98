"""Runs many episodes side by side: on a vector environment, a batched function, or plain copies.

Read `stepped_batch.py` first.
"""
