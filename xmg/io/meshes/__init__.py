"""Reads solids and surfaces."""
