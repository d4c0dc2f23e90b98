"""A regular package, so that no installed library with a `tests` of its own can hide it."""
