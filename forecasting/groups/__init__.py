"""Totals and forecasts over groups of meters."""
