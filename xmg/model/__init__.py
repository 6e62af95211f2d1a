"""The fitted model: one for each domain, with the automatic choices."""
