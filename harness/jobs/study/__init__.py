"""Study files, and the comparisons they describe."""
