"""What method `learned` does to find a set that runs stay in: `event="failure-or-leaving"`."""
