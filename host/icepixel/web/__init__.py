"""The HTTP side of `icepixel serve`: status, metrics, actions and the commissioning page."""
