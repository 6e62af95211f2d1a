"""Solids and surfaces, and the rock that they bound."""
