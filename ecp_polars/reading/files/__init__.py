"""From a path or a URL to the bytes of its files, and their format."""
