"""`compare` runs an old and a new version from the same starts, and finds where the new is worse.

A pair is one run of each version from the same start. It "got worse" if only the new version
failed, and "got better" if only the old one did. Read `comparison.py` first: it has the stages of
the job, and names the file for each.
"""
