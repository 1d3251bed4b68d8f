"""JSON: either one record a line, or a document with a table somewhere inside it."""
