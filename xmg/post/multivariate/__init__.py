"""PostMVMG: the joint conditional distribution of several variables."""
