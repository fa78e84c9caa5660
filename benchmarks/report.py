"""Prints figures beside their targets."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

misses = []


def figure(name, value, unit="", *, least=None, most=None, note=""):
    verdict = ""
    if least is not None or most is not None:
        met = value >= least if most is None else value <= most
        verdict = f"{'ok' if met else 'MISSED'} ({f'at least {least:.4g}' if most is None else f'at most {most:.4g}'})"
        misses.extend([name] * (not met))
    print(f"  {name:<50} {value:>9.5g} {unit:<9} {'  '.join(filter(None, (verdict, note)))}".rstrip(), flush=True)


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)
