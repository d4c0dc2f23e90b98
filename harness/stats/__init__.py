"""Every interval, test and division of β that a result rests on, as functions of numbers.

Each names its source, and is tested against a known answer. Read `intervals.py` first.
"""
