"""Files to checked tables to packed arrays, and back to files."""
