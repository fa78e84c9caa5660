"""Playing without a show computer: the shows' folder, playlists, the schedule and recording."""
