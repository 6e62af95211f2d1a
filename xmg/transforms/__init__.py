"""Reversible transforms, and declustering."""
