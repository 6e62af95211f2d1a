"""Stations by dates: the model of space and time, its kriging, its draws, and periods."""
