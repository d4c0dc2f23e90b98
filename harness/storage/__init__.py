"""Results as JSON and plain arrays, in folders that are never left half written."""
