"""Classifiers that run only on the host, and label signal for a network that a device can run."""
