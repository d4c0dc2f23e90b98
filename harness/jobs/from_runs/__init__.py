"""Certificates from runs that are made outside the harness."""
