"""From files to a checked plan, and back. Nothing here talks to a board."""
