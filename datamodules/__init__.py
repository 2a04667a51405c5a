"""Files to batches: readers, trip geometry, the cache, the stream and simulators. No model code."""
