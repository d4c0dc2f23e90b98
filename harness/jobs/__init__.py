"""The public jobs, each in a folder of its own name, beside the certifier that they share.

A job is a generator that asks for runs and is sent their outcomes. Read `estimate/estimate.py`
first, which is the simplest, and then `launch.py`, which checks and runs every job that simulates.
`load` is in `study/loading.py`, and `report` in `harness.reports`.
"""
