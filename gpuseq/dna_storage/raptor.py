"""The outer code of pool format 1: RaptorQ (RFC 6330) with one source block and no sub-blocks, by a library."""

from collections.abc import Iterable
from types import ModuleType

from gpuseq.errors import RunError

HEADER = 4  # bytes before a packet's payload: the source block, which is 0, and the packet's number
# The library picks the layout. Up to these sizes it neither aligns payloads nor cuts a block into parts.
LARGEST_PAYLOAD = 63


def _library() -> ModuleType:
    try:
        import raptorq
    except ImportError:
        raise RunError("this needs the raptorq package: pip install 'gpuseq[storage]', which takes Rust here") from None
    library: ModuleType = raptorq
    return library


def payloads(block: bytes, payload_bytes: int, count: int) -> list[bytes]:
    """Return the payloads of the packets number 0 to `count` − 1. The first ones are the block itself."""
    columns = []
    for start, end in _columns(payload_bytes):
        part = b"".join(block[at + start : at + end] for at in range(0, len(block), payload_bytes))
        packets = (
            _library().Encoder.with_defaults(part, end - start).get_encoded_packets(count - len(block) // payload_bytes)
        )
        if packets[-1][:HEADER] != (count - 1).to_bytes(HEADER) or packets[0][HEADER:] != part[: end - start]:
            raise RunError("this version of raptorq lays out its packets in another way: install raptorq 2.0")
        columns.append([packet[HEADER:] for packet in packets])
    return columns[0] if len(columns) == 1 else list(map(b"".join, zip(*columns, strict=True)))


def block_of(packets: Iterable[tuple[int, bytes]], payload_bytes: int, symbols: int) -> bytes | None:
    """Solve for the block from the first of the numbered packets that suffice, or return None if they do not."""
    given, columns = list(packets), []
    for start, end in _columns(payload_bytes):
        decoder, width = _library().Decoder.with_defaults(symbols * (end - start), end - start), end - start
        attempts = (decoder.decode(number.to_bytes(HEADER) + payload[start:end]) for number, payload in given)
        if (part := next(filter(None, attempts), None)) is None:
            return None
        columns.append([part[at : at + width] for at in range(0, len(part), width)])
    return b"".join(piece for row in zip(*columns, strict=True) for piece in row)


def _columns(payload_bytes: int) -> list[tuple[int, int]]:
    """Cut a long payload into pieces to code. RaptorQ treats each byte alike, so the result is the same."""
    return [(start, min(start + LARGEST_PAYLOAD, payload_bytes)) for start in range(0, payload_bytes, LARGEST_PAYLOAD)]
