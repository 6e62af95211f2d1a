"""Totals: grade-tonnage curves, resource tables and classes."""
