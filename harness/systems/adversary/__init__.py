"""Shows a system as a Gymnasium environment that rewards failure, for training an adversary.

Read `adversary_env.py` first.
"""
