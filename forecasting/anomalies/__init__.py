"""Anomalies, as episodes that open once and close once."""
