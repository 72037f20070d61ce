"""The subcommands that need the host extra."""
