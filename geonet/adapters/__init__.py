"""Everything that reads what a user brings: files, downloads, tables and graphs."""
