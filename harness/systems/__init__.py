"""`GymSystem` and its constructors, which check the user's arguments and build a `System`.

Read `gym_system.py` first, and then `parts.py`. `from_dynamics`, `from_vector` and `from_mujoco`
each work out ordinary `GymSystem` arguments, in `dynamics_system.py`, `vector_system.py` and
`mujoco`. `adversary` turns a system into an environment for training a tester.
"""
