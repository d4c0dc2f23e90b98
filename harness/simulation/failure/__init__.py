"""What counts as a failure. One file for each cause."""
