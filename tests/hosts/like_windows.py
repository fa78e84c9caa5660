"""Runs the command line with Windows' defaults for text files: CRLF, and code page 1252."""

import builtins
import io

_open = io.open


def open_like_windows(file, mode="r", buffering=-1, encoding=None, errors=None, newline=None, *more, **keys):
    if "b" not in mode:
        encoding = "cp1252" if encoding in (None, "locale") else encoding
        newline = "\r\n" if newline is None and "r" not in mode else newline
    return _open(file, mode, buffering, encoding, errors, newline, *more, **keys)


if __name__ == "__main__":
    builtins.open = io.open = open_like_windows
    from icepixel.cli import main

    main()
