"""The certifier decides. Here too are the results it issues, and failure-rate estimates."""
