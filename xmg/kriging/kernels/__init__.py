"""The compiled solvers of kriging systems."""
