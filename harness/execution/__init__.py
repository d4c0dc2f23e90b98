"""Turns requests for runs into outcomes: in this process, on workers, or from a checkpoint."""
