"""Requirements on whole runs, in discrete-time signal temporal logic."""
