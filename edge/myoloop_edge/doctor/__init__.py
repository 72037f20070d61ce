"""Checks of what a first user trips on. Each says which command would mend, and runs none."""
