"""Runs one episode, or one batch of episodes, and judges whether each has failed.

Read `system.py` first, for what a job knows of a system, and then `environments/episode.py`.
"""
