"""What is tested, as the rest of the harness sees it, whatever simulates it."""
