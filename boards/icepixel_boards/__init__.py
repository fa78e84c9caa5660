"""Where the gateware runs: the iCEBreaker, and virtual boards."""
