"""What a call runs on: threads, progress, the memory budget and warnings."""
