from ecp_polars.reading.reader import read_table as read_table
