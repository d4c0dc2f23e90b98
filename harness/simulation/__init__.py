"""Runs one episode, or one batch of episodes, and judges whether each has failed.

Read `system.py` first, for what a job knows of a system, and then `environments/episode.py`, which
steps one Gymnasium environment. `batches` steps many runs at once, `failure` decides whether a run
has failed, and `testers` and `stresses` are what disturbs it. `hidden_state` keeps one run from
affecting the next.
"""
