"""The benchmarks of syncing, between real processes on loopback."""
