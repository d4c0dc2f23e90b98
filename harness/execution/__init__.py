"""Carries out the runs that a job asks for, in this process, in workers or on a cluster.

A job yields a `Request`. The `Runner` divides it into tasks, an executor takes each task to a
`Simulator`, and that makes the runs with one of the two loops in `loops.py`. The outcomes are
checkpointed, so that a job can be resumed. Read `request.py` first, and then `runner.py` and
`simulator.py`.
"""
