"""Where runs start. One file for each kind; what would void a bound is refused."""
