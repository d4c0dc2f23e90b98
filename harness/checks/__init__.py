"""Checks that a job's runs are independent runs of the system that the user meant to test.

Every guarantee assumes this, and ordinary code breaks it easily: a controller keeps its integral
from the last run, or a parameter is set where the simulator never reads it. Such a problem is
repaired if possible. Otherwise the job is refused, or its result says what had to be assumed.

Read `before_job.py` first, and then `after_job.py`. `kinds.py` picks the checks for a system.

- `independence/`: does a run depend on the runs before it, or on the others in its batch?
- `arguments/`: do the arguments of the system have the effect that the user intended?
- `batches/`: can a vector environment or a batched `step` safely make many runs at once?
- `folders/`: were the runs stored in a folder made by the same system and testers?
- `functions/`: the same questions, for a system made by `GymSystem.from_function`.
"""
