"""Simulated tables that look like real ones."""
