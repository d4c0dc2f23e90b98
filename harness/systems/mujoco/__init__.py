"""Works out the arguments of `GymSystem.from_mujoco` from a robot's model.

Read `robot.py` first.
"""
