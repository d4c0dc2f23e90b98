"""Turns a result into tables, figures and one self-contained web page.

Read `publishing.py` first, and then `page.py`.
"""
