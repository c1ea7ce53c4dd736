"""One meter's life: local days, history, states, load features, and the two steps."""
