"""Checks, before and after a job, that its runs are independent runs of the user's real system.

What cannot be shown is refused, or noted in the result. Read `before_job.py` first.
"""
