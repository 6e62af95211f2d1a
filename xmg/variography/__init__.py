"""Experimental variograms, models and fitting."""
