"""Reads a study file and runs its jobs. It also loads any stored folder.

Read `plan.py` first, and `loading.py` for `load`.
"""
