"""The search neighbourhood and its kernels."""
