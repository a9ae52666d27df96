"""Planning, computing and storing fits. It knows nothing of any model or paper."""
