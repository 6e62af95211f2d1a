"""The block model: masks, domains and densities."""
