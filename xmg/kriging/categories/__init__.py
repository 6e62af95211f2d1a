"""The probabilities of categories, such as logged rock, and the domains that follow from them."""
