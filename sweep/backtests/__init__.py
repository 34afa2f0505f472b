"""Backtests: forecasts from many dates and places, their ensemble, and how they all score."""
