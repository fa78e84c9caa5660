"""The Gen2 protocol: symbols, setup words, the enumeration registers and the scan."""
