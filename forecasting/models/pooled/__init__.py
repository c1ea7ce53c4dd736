"""The network that all meters share: its inputs, its lessons, its training and the weights it starts from."""
