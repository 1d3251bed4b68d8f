"""JSON: one record a line, or a document that holds a table somewhere."""
