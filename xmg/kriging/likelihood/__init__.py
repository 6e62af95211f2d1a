"""The likelihood of a variogram model."""
