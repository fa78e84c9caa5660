"""From the canvas to what the LEDs are sent: colour, interpolation and power. No threads, and no I/O."""
