"""What makes runs: one environment at a time, and a file for each kind of batch."""
