"""Finds out whether a run depends on the runs before it, or on the others in its batch.

All of these checks repeat a few runs under different conditions and compare the trajectories.
Read `trial_runs.py` first, and then `carry_over.py`.
"""
