"""Reading tables from files, including untidy exports. Start at `open_table` in reader.py."""
