"""What outlives a run, in the user's objects and in wrappers, and how it is put back."""
