"""Whether the answer depends on the tester: the verdict, and the condition behind it."""
