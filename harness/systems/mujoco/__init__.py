"""Works out the arguments of `GymSystem.from_mujoco` from a robot's model.

A MuJoCo model already describes the state, so the user need not say how to read and set it. Read
`robot.py` first. `state.py` defines the state, `physics.py` varies parameters, and `push.py`
applies the tester's force.
"""
