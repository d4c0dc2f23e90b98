"""Fits a few inequalities with round numbers to labelled points. It makes no runs."""
