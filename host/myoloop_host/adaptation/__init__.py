"""Recalibration of a wearer's model, without labels and with them."""
