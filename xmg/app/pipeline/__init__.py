"""A recipe from its samples to its stores and tables."""
