"""Drill holes, composites, solids and surfaces."""
