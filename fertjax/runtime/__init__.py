"""Errors, precision, devices, the compile cache, clusters and checkpoints."""
