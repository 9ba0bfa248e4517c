"""From bytes to a table: split into cells, find the header, and give each column its type."""
