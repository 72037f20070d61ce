"""Keeps users' text as text in CSV files."""


def as_text(value: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
