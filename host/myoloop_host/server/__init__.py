"""The host's side of syncing: store signal, recalibrate, and release signed bundles."""
