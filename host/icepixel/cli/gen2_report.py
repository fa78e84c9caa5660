"""Puts a survey of Gen2 strips into words, for `icepixel doctor --gen2`."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from statistics import mean

from icepixel_gateware.protocol import STEPS_PER_US

from ..gen2.feedback import Reading
from ..gen2.pulses import LONG_US, current_ma, is_an_id
from ..gen2.registers import Answer
from ..gen2.survey import RESTS_US, Observations
from ..gen2.symbols import FEEDBACK_REST_STEPS

#: "ok", "note" for a difference that the driver copes with, or "FAIL"; and the text.
Finding = tuple[str, str]

_DRIVERS_REST_US = FEEDBACK_REST_STEPS // STEPS_PER_US
_ANSWER_US = 77
#: The latest in any capture, and what sampling adds.
_LATEST_DELAY_US = 115 + 2
#: More than the error of 1.5 µs that sampling can cause.
_LATE_FALL_US = 2
#: Only one strip of this length in 1,024 has an ID of zeros.
_TELLING_LEDS = 10


def describe_port(port: int, strips: Sequence[Observations]) -> Iterator[Finding]:
    for text in _measurements(strips):
        yield "ok", f"port {port}: {text}"
    concerned = defaultdict(list)
    for strip in strips:
        for finding in _differences(strip):
            concerned[finding].append(strip.id)
    for (verdict, text), ids in concerned.items():
        yield verdict, f"port {port}, {'IDs' if len(ids) > 1 else 'ID'} {_listed(ids)}: {text}"


def _measurements(strips: Sequence[Observations]) -> Iterator[str]:
    lengths = _listed(strip.leds for strip in strips)
    yield f"{len(strips)} Gen2 {'strips' if len(strips) > 1 else 'strip'}, of {lengths} LEDs"
    if answers := [answer for strip in strips for answer in strip.answers]:
        yield f"answers start after {_span(answer.delay_us for answer in answers)} (datasheet: 10 to 60)"
    widths = defaultdict(list, {_ANSWER_US: [answer.width_us for answer in answers]})
    for strip in strips:
        for nominal_us, width_us in _first_pulses(strip).items():
            widths[nominal_us].append(width_us)
    for nominal_us, measured in sorted(widths.items()):
        if measured:
            window = f"{0.8 * nominal_us:g} to {1.2 * nominal_us:g}"
            yield f"pulses of {nominal_us} µs last {_span(measured)} (datasheet: {window})"
    understood = [us for us in (12, 20) if all(strip.requests[us].answered for strip in strips)]
    yield f"requests that all understand: {_listed(f'{us} µs' for us in understood) or 'none'}"

    if tried := [strip.selected_after for strip in strips if strip.selected_after]:
        lasting = [use for use in tried[0] if all(selected[use] for selected in tried)]
        ending = _listed(use for use in tried[0] if use not in lasting)
        yield f"a selection outlasts {_listed(lasting) or 'nothing'}; it ends with {ending or 'none of those tried'}"
    if rests := [strip.rest_us for strip in strips if strip.rest_us]:
        yield (
            f"shortest rest after feedback: {max(rests)} µs "
            f"(tried from {RESTS_US[0]}; the driver leaves {_DRIVERS_REST_US})"
        )
    if read := [strip for strip in strips if strip.fixed_ids]:
        readings = sum(len(strip.fixed_ids) for strip in read)
        yield f"fixed IDs: {sum(map(_misreadings, read))} of {readings} readings differ from their strip's usual one"


def _differences(strip: Observations) -> Iterator[Finding]:
    """From the default strip models, each with the rig key that gives them the same behaviour."""
    if not strip.id:
        yield "note", "has no ID commands (multi_strip = false)"
    if any(answer.delay_us > _LATEST_DELAY_US for answer in strip.answers):
        yield "note", "answers later than 115 µs, the latest in any capture (reply_delay_us)"
    if strip.current is None or not strip.current.answered:
        heard = strip.requests[20]
        yield "FAIL", f"unusable feedback: {heard.count} good pulses, and the first lasts {heard.width_us:g} µs"
        return
    if strip.id and not strip.requests[12].answered:
        yield "note", "ignores the 12 µs request (short_request = false)"
    if not all(selected for use, selected in strip.selected_after.items() if use != "Check_ID"):
        yield "note", "forgets its selection before the next command (selection_lasts = false)"
    if strip.listens_at_id_0:
        yield "note", "listens while it has ID 0, whatever is selected (id_0_always_listens = true)"
    if strip.rest_us is not None and strip.rest_us > RESTS_US[0]:
        needed = f"over {RESTS_US[-1]}" if strip.rest_us > RESTS_US[-1] else f"up to {strip.rest_us}"
        verdict = "note" if strip.rest_us <= _DRIVERS_REST_US else "FAIL"
        yield verdict, f"is deaf for {needed} µs after its feedback (deaf_after_feedback_us)"
    if not is_an_id(_usual_id(strip), strip.current):
        if 20 in _first_pulses(strip) or strip.leds >= _TELLING_LEDS:
            yield "note", "reports its current in place of its fixed ID (reports_fixed_id = false)"
        else:
            yield "note", "its fixed ID looks like its current, which on so short a strip may be chance"
    elif _misreadings(strip):
        yield "note", "its fixed ID does not always read the same (misread_every)"
    if (late_us := _late_fall_us(strip)) >= _LATE_FALL_US:
        yield "note", f"its falling edges seem to come {late_us:.0f} µs late (late_fall_us)"


def _usual_id(strip: Observations) -> Reading:
    votes = Counter(reading.bits for reading in strip.fixed_ids)
    return max(strip.fixed_ids, key=lambda reading: votes[reading.bits])


def _misreadings(strip: Observations) -> int:
    usual = _usual_id(strip).bits
    return sum(reading.bits != usual for reading in strip.fixed_ids)


def _first_pulses(strip: Observations) -> dict[int, float]:
    """The widths of the first LED's feedback, by what they should be. Only those are measured."""
    if strip.current is None or not strip.current.answered:
        return {}
    fixed_id, width_us = _usual_id(strip), strip.current.width_us
    pulses = {_nominal_us(strip.current, fixed_id, strip.answers): width_us}
    if is_an_id(fixed_id, strip.current):
        pulses.setdefault(40 if fixed_id.answer.width_us >= LONG_US else 10, fixed_id.answer.width_us)
    return pulses


def _nominal_us(current: Answer, fixed_id: Reading, answers: Sequence[Answer]) -> int:
    if answers and not is_an_id(fixed_id, current):
        # Then only the answers tell how fast its clock runs.
        share = current.width_us / mean(answer.width_us for answer in answers)
        return 10 if share < 0.24 else 20 if share < 0.45 else 40
    return {5: 10, 12: 20, 20: 40}[current_ma(current, fixed_id)]


def _late_fall_us(strip: Observations) -> float:
    """A slow clock stretches all pulses by the same factor, and a late edge by the same time."""
    pulses = _first_pulses(strip)
    if len(pulses) == 1 and strip.answers:
        pulses[_ANSWER_US] = mean(answer.width_us for answer in strip.answers)
    (short, short_us), *others = sorted(pulses.items())
    if not others:
        return short_us - 1.2 * short
    long, long_us = others[0]
    return (long * short_us - short * long_us) / (long - short)


def _span(times_us: Iterable[float]) -> str:
    least, *_, most = sorted(2 * list(times_us))
    return f"{least:g} µs" if least == most else f"{least:g} to {most:g} µs"


def _listed(items: Iterable[object]) -> str:
    return ", ".join(map(str, items))
