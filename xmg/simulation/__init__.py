"""Simulation of grades and categories."""
