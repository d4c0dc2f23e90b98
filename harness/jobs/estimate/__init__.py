"""Failure rates, by Monte Carlo or importance sampling."""
