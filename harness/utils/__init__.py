"""Small things that every other package uses: errors, options, notes, seeds, digests and printing.

Nothing here knows about systems or runs. Read `options.py` and `notes.py` first.
"""
