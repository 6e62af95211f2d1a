"""Reads the tables of a drilling database."""
