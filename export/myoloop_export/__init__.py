"""Turns a float network into a bundle. Nothing here is public: use `myoloop_host.export`."""
