"""From a grid to chunks, to a compiled kernel, to devices or a cluster, to a result."""
