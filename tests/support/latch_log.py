"""For servers in processes of their own: a file of the frames that their virtual LEDs take."""

import threading
import time

true_time = time.monotonic


def log_latches(path):
    """Each line has the true time, and the number and the tag of a frame from `numbered`."""
    from icepixel_boards.virtual import board as virtual  # only now, since the caller may have made the clock wrong

    def note(rig, latches):
        # The board's own clock is not the one that was made wrong.
        began = max(true_time() - rig.time_ns / 1e9 for _ in range(100))
        with path.open("a", 1, encoding="utf-8") as log:
            while rig.time_ns:  # asking brings the LEDs up to date
                while latches:
                    high, low, tag = (latch := latches.pop(0)).pixels[0].tolist()
                    log.write(f"{began + latch.end_ns / 1e9} {high << 8 | low} {tag}\n")
                time.sleep(0.1)

    def watched(*arguments, create=virtual.create):
        rig = (board := create(*arguments)).rig
        threading.Thread(target=note, args=(rig, rig.strips[0].record()), daemon=True).start()
        return board

    virtual.create = watched
