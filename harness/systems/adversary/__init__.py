"""Turns a system into a Gymnasium environment that rewards failure, for training an adversary.

Read `adversary_env.py` first. `reward.py` shapes the reward, and `staggered.py` lets the runs of a
vector environment begin and end at different times.
"""
