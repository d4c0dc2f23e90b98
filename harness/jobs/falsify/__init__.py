"""Single failing runs: finding one, and playing it again."""
