"""From Python to the gateware's registers: USB, MPSSE and packets, and the flash beside them."""
