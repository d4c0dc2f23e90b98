"""Carries out the runs that a job asks for, in this process, in workers or on a cluster.

It also checkpoints their outcomes, so that a job can be resumed. Read `request.py` first, and then
`runner.py` and `loops.py`.
"""
