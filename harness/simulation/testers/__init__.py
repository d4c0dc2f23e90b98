"""What a tester is, adapters for functions and policies, and attackers that fit any system.

Read `protocol.py` first.
"""
