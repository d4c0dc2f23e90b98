"""The ways in which a run can fail, with one file for each.

Read `judged_run.py` first. It applies them at every step, whatever the simulator is.
"""
