"""Damage for the readers' property tests."""

from hypothesis import strategies as st

_SCRAPS = [
    b"", b"\n", b"\r", b",", b";", b"\t", b" ", b'"', b"#", b"!", b"(", b")", b"[", b"]", b"-", b".", b"0",
    b"1e999", b"1e308", b"nan", b"M", b"\0", b"\xff\xfe", b"\xb5", b"9" * 5000, "²".encode(), "٣".encode(),
]  # fmt: skip


@st.composite
def mangled(draw, original):
    """`original` with a few stretches replaced, repeated or cut off."""
    content = original.encode() if isinstance(original, str) else original
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        end = start + draw(st.sampled_from([0, 1, 1, 3, 20, len(content)]))
        scrap = draw(st.sampled_from(_SCRAPS) | st.binary(max_size=3) | st.just(content[start:end] * 2))
        content = content[:start] + scrap + content[end:]
    return content
