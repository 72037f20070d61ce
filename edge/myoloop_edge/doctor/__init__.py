"""Checks of what a first user trips on. They only look, and say which command would mend."""
