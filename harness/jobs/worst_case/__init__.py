"""Trains attackers against a set and shrinks the set in turn, for `agents.worst_case`.

Read `worst_case.py` first.
"""
