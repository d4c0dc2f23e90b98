"""Requirements in temporal logic, such as `always(x < 1)`. They are parsed, and never run as code.

Read `requirement.py` first.
"""
