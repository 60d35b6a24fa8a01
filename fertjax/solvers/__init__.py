"""Batched bounded least squares and likelihood maximisation."""
