"""Recalibration methods and their parts."""
