"""The fitted model: automatic choices, domains and validation."""
