"""Where shows come from: the network protocols, and files."""
