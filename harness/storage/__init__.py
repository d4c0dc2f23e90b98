"""Writes results and checkpoints to folders, and reads them back without running any code.

Read `codec.py` first, for how an object becomes JSON and arrays, and then `job_folder.py`.
"""
