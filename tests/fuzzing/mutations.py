"""Random changes to bytes, and to JSON."""

import random

NUMBERS = (-1, 0, 1, 2, 7, 63, 64, 127, 255, 256, 1 << 15, 1 << 16, 1 << 24, (1 << 31) - 1, 1 << 32, 1 << 52, 1 << 62)
WORDS = (
    b"\t",
    b"\n",
    b"\r\n",
    b" ",
    b"\0",
    b"\xff",
    b".",
    b":",
    b";",
    b",",
    b"|",
    b"/",
    b"-",
    b"@",
    b"+",
    b">",
    b"=",
    b"*",
)


def damage(rng: random.Random, content: bytes) -> bytes:
    """What a disk or a transfer does: a flipped bit, some other bytes, a run of zeros, or a cut."""
    data, at, kind = bytearray(content), rng.randrange(len(content)), rng.random()
    if kind < 0.55:
        data[at] ^= 1 << rng.randrange(8)
    elif kind < 0.75:
        for _ in range(rng.randrange(1, 4)):
            data[rng.randrange(len(data))] ^= rng.randrange(1, 256)
    elif kind < 0.85:
        size = min(rng.choice((8, 64, 512)), len(data) - at)
        data[at : at + size] = bytes(size)
    else:
        del data[at:]
    return bytes(data)


def mangle(rng: random.Random, content: bytes) -> bytes:
    """Damage, or a change that moves what follows it."""
    for _ in range(rng.randrange(1, 4)):
        at, size, kind = rng.randrange(len(content) + 1), rng.choice((1, 1, 2, 4, 16, 200)), rng.random()
        if content and kind < 0.35:
            content = damage(rng, content)
        elif kind < 0.5:
            content = content[:at] + content[at + size :]
        elif kind < 0.6:
            content = content[: at + size] + content[at:]
        elif kind < 0.7:
            content = content[:at] + (rng.choice(NUMBERS) % (1 << 32)).to_bytes(4, "little") + content[at + 4 :]
        elif kind < 0.8:
            content = content[:at] + b"%d" % rng.choice(NUMBERS) + content[at:]
        else:
            content = content[:at] + rng.choice(WORDS) + content[at + rng.randrange(2) :]
    return content


def other_number(rng: random.Random, number: int) -> int:
    return rng.choice(
        (number + 1, number - 1, number // 2, min(2 * number, 1 << 62), rng.randrange(64), rng.choice(NUMBERS))
    )


def other_json(rng: random.Random, value):
    """The same value, with one thing in it changed, removed or repeated."""
    if isinstance(value, dict | list) and value and rng.random() < 0.9:
        changed = value.copy()
        key = rng.choice(list(value)) if isinstance(value, dict) else rng.randrange(len(value))
        if rng.random() < 0.1:
            del changed[key]
        elif isinstance(changed, list) and rng.random() < 0.1:
            changed.insert(key, changed[key])
        else:
            changed[key] = other_json(rng, value[key])
        return changed
    if type(value) is int and rng.random() < 0.85:
        return other_number(rng, value)
    return rng.choice((None, True, False, 0, -1, 1.5, "", "x", "\ud800", "../x", [], [0], {}))
