"""`from_runs` certifies a set from logs of runs that were made elsewhere.

Read `from_runs.py` first. `log_sources.py` picks the reader for a CSV file, a Minari dataset or
arrays.
"""
