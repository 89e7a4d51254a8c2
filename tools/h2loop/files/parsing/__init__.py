"""What `files/table.py` is made of: from bytes to rows, blocks, headings and units."""
