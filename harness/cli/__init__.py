"""The `safegym` command. Each subcommand reads its flags, calls one job, and prints the result.

Read `app.py` first, and then `running.py`. `options.py` defines the shared flags, and `plans.py`
turns them into a system and testers.
"""

from harness.cli.app import main

__all__ = ["main"]
