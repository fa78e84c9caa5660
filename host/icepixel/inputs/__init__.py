"""Where shows come from: one network protocol a file. They hand up frames, and know no mixer."""
