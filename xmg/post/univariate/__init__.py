"""PostMG: the conditional distribution of one variable."""
