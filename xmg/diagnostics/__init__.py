"""Checks of a model and its results, as data."""
