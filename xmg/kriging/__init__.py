"""Kriging, cokriging and cross-validation."""
