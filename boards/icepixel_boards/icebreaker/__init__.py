"""The iCEBreaker: its pads, clock and memory, and the bitstream build."""
