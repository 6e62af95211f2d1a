"""The traces of drill holes, their intervals and their composites."""
