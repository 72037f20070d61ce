"""From features to decisions: bundles, the int8 network, the C core and the pipeline."""
