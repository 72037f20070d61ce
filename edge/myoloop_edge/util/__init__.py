"""What every layer uses: errors, files, logging and optional imports. It knows nothing of EMG."""
