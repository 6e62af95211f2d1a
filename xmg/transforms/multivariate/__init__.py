"""Transforms of several variables together."""
