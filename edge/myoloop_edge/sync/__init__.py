"""The device's side of syncing: spool signal, send it to the host, and take back safe bundles."""
