"""The installation as a WLED light: its state, its effects and its presets."""
