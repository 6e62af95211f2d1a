"""From Gaussian results to statistics in original units."""
