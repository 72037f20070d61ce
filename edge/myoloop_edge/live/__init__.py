"""Live use: a source, a pipeline and outputs, none of which can hold up another."""
