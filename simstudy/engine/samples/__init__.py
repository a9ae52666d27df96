"""Drawing a batch of samples."""
