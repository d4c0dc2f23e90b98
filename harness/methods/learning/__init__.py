"""Fits a model of the risk of failure, and chooses the starts that will teach it most.

The methods `learned` and `rules` share it. Read `trainer.py` first.
"""
