"""`GymSystem` and its constructors, which check the user's arguments and build a `System`.

Read `gym_system.py` first, and then `parts.py`.
"""
