"""The built-in curves. Each file defines `CURVE`."""
