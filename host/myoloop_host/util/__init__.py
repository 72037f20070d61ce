"""Progress bars, clusters and folders of recordings."""
