"""Other programs' show files, turned into an installation file."""
