"""Reading and writing channel files and scenario files."""
