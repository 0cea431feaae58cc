"""Damage for parsed documents."""

from hypothesis import strategies as st

JUNK = st.sampled_from(
    [
        None,
        True,
        -1,
        0,
        0.5,
        1e308,
        10**400,
        float("nan"),
        "",
        "s",
        "c",
        [],
        [1],
        [0, 1],
        [[]],
        {},
        {"s": 1},
    ]
)


def corrupted(data, document):
    """Replace or remove one entry, at any depth, in place."""
    node = document
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 3))):
            break
        node = node[key]
    if data.draw(st.integers(0, 4)):
        node[key] = data.draw(JUNK)
    else:
        del node[key]
    return document
