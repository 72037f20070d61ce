"""Scores and reports of a model on labelled recordings."""
