"""The subcommands that deal with boards."""
