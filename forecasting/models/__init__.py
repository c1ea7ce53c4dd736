"""Day-ahead models behind one interface."""
