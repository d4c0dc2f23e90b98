"""Methods propose a set. They may search with any bias, because they decide nothing."""
