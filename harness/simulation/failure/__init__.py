"""The ways in which a run can fail, with one file for each.

Read `judged_run.py` first: it applies them at every step, whatever the simulator is. `judge.py`
collects those of one system, and `cause.py` has the interface for adding another.
"""
