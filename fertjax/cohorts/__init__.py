"""Unfinished cohorts: Martinelle's model, completion without assumptions, and backtests."""
