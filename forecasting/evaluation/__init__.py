"""Backtests over the same steps as the agents, and their scores."""
