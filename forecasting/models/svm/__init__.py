"""The parts of the two support vector models, `visvm` and `fixed-svm`."""
