"""A model for a wearer who gives no labels, taught by other people's recordings."""
