"""Every interval, test and division of β that a result rests on, as functions of numbers.

Each names its source, and is tested against a known answer in `tests/harness/stats`. All assume
i.i.d. runs and a set that was fixed before them. To audit them, read in this order:

- `zero_failures.py`: the runs that certify a set if none of them fails (`cover`, `validate`).
- `intervals.py`: exact intervals for a rate, and the approximate one of importance sampling.
- `nested_sets.py`: the test of learned sets and rules, which allows some failures.
- `sequential.py`: tests of a rate that may stop early (`validate` with a budget).
- `betting.py`: intervals of a mean that may stop early (`compare`).
- `beta_division.py`: how β is divided among attempts, testers and claims.
- `p_values.py`: classical tests behind warnings, refusals and consensus's witnesses.
"""
