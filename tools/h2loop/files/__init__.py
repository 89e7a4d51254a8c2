"""Reading and writing what users keep in files."""
