"""The rig keys for each way in which real Gen2 LEDs may differ from the default models."""

BEHAVIOURS = {
    "deaf": {"deaf_after_feedback_us": 364},
    "wide request only": {"short_request": False},
    "one use": {"selection_lasts": False},
    "id 0 listens": {"id_0_always_listens": True},
    "swallows": {"forwards_wake_pulse": False},
    "no id": {"reports_fixed_id": False},
    "misreads": {"misread_every": 3},
    "slow": {"reply_delay_us": [12, 140], "clock_error": 0.2},
    "late falls": {"late_fall_us": 4.5},
}


def mixture(random, without=()):
    """Any of them, at any strength up to the evidence's, on any clock that the datasheet allows."""
    error = random.choice([-0.2, 0, 0.2, random.uniform(-0.2, 0.2)])
    keys = {"clock_error": error, "current_ma": random.choice([5, 12])}
    strengths = {
        "deaf": {"deaf_after_feedback_us": 364 * random.choice([1, 1.2])},
        "misreads": {"misread_every": random.randint(1, 5)},
        "late falls": {"late_fall_us": random.choice([4.5, random.uniform(0, 4.5)])},
    }
    for name, behaviour in BEHAVIOURS.items():
        if name not in without and random.random() < (0.15 if name == "no id" else 0.4):
            keys |= strengths.get(name, behaviour)
    return keys
