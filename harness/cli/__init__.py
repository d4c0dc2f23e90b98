"""The `safegym` command. Each subcommand reads its flags, calls one job, and prints the result.

Read `app.py` first, and then `running.py`.
"""

from harness.cli.app import main

__all__ = ["main"]
