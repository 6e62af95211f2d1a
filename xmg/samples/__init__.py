"""The sample set: duplicates, detection limits, spacing, declustering and capping."""
