"""Reads CSV files as people really save them: any encoding, separator or decimal mark.

Read `table.py` first. What the columns of a log mean is decided in `harness.jobs.from_runs`.
"""
