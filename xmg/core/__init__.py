"""Errors, argument checks, names, metadata, units and files: what every other package builds on."""
