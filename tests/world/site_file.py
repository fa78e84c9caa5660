"""The installation file of a state."""

import json

from tests.world.chips import OWN_CHIPS

_ANY_PORT = {"listen": "127.0.0.1:0"}
#: Short, since steps wait for it.
INPUT_TIMEOUT_S = 0.5


def strip_keys(state, entry):
    strip, chain = state.world.strips[entry.strip], state.chain(entry.strip)
    before = chain[: chain.index(entry)] if entry in chain else chain
    place = {"after": before[-1].name} if before else {"board": state.boards[strip.board]["name"], "port": strip.port}
    keys = {"name": entry.name, **place, "chip": strip.chip_name, "leds": entry.leds, **entry.keys}
    keys |= {"fixed_id": strip.fixed_id} if strip.fixed_id else {}
    return keys | ({} if entry.supply is None else {"supply": state.supplies[entry.supply].name})


def text_of(state):
    inputs = {"timeout_s": INPUT_TIMEOUT_S, "when_idle": state.when_idle}
    inputs |= {"play": {"file": "idle.fseq"}, "fade": {"fade_s": 0.1}}.get(state.when_idle, {})
    priorities = state.priorities | ({"wled": state.light.priority} if state.light else {})
    used = {strip.chip_name for strip in state.world.strips}
    tables = [
        ("[web]", _ANY_PORT),
        ("[colour]", state.colour),
        ("[input]", inputs),
        *((f"[input.{name}]", _ANY_PORT | {"priority": priority}) for name, priority in priorities.items()),
        *(("[[chip]]", {"name": name, **keys}) for name, (_, keys) in OWN_CHIPS.items() if name in used),
        *(
            ("[[board]]", {"url": f"model://rig{board}.toml", "sync": state.sync_role(board), **keys})
            for board, keys in state.boards.items()
        ),
        *(
            ("[[supply]]", {"name": s.name, "limit_ma": s.limit_ma, "unknown": "dark" if s.unknown_is_dark else None})
            for s in state.supplies.values()
        ),
        *(("[[strip]]", strip_keys(state, entry)) for entry in state.entries),
    ]
    if state.schedule:
        dates = None if state.schedule == "open" else ["2025-01-01"]
        tables.append(("[[playlist]]", {"name": "list", "items": ["a.fseq", "a.fseq"]}))
        tables.append(("[[schedule]]", {"show": "list", "dates": dates}))
    return "\n".join(_table(*table) for table in tables)


def _table(heading, keys):
    return (
        heading + "\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value is not None)
    )
