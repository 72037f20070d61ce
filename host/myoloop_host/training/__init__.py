"""From labelled recordings to a first model."""
