"""The benchmarks of accuracy on folders of recordings."""
