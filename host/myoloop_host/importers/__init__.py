"""File readers that need the host's libraries."""
