"""The command line, recipes and the report."""
