"""The state box, the failure set, and the safe sets that live in them."""
