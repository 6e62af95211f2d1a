"""Recipes: their options, their files, and remedies in their terms."""
