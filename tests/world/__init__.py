"""Random series of all that a user can do to an installation, judged by the four promises.

| Module | Job |
|---|---|
| `world`, `chips` | The hardware that a seed stands for |
| `state`, `site_file` | What the user has done so far, and the file that says so |
| `choices`, `edits`, `steps` | What can be done next, as plain data, and how |
| `scene`, `hardware`, `server` | The running server and its virtual boards. Only `server` knows the host's insides |
| `oracle` | What the docs promise, and whether it held |
| `runner`, `__main__` | Runs and replays |
"""
