"""What makes runs, behind the interfaces of `systems/stepping.py`. One file for each kind."""
