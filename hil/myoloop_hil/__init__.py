"""Tests a device against the reference, by replaying recordings over the serial protocol.

Public are the commands, the scenario and result formats, and the pytest fixtures. Nothing is
imported here, because pytest loads this package into every run.
"""
