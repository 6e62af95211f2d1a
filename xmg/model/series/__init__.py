"""What `MultiGaussian` does when it is given `time`."""
