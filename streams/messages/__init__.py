"""The JSON on the topics."""
