"""Stresses: noise, delays and dropouts between a subject and its environment, and pushes.

A tester chooses its actions, but a stress is a fixed imperfection with a level. Read `kinds.py`
first, which lists them. `stressed.py` applies them, and `pushes.py` applies forces in MuJoCo.
"""
