"""The outer decoder of pool format 1: RaptorQ (RFC 6330) with one source block and no sub-blocks, by a library."""

from collections.abc import Iterable

from gpuseq.lab.libraries import library

HEADER = 4  # This many bytes stand before a payload, with the source block, which is 0, and the packet's number.
# The library picks the layout. Up to these sizes it neither aligns payloads nor cuts a block into parts.
LARGEST_PAYLOAD = 63


def block_of(packets: Iterable[tuple[int, bytes]], payload_bytes: int, symbols: int) -> bytes | None:
    """Solve for the block from the first of the numbered packets that suffice, or return None if they do not."""
    raptorq, given, columns = library("raptorq"), list(packets), []
    # A long payload is solved in pieces. RaptorQ treats each byte alike, so the result is the same.
    for start in range(0, payload_bytes, LARGEST_PAYLOAD):
        width = min(LARGEST_PAYLOAD, payload_bytes - start)
        decoder, end = raptorq.Decoder.with_defaults(symbols * width, width), start + width
        attempts = (decoder.decode(number.to_bytes(HEADER) + payload[start:end]) for number, payload in given)
        if (part := next(filter(None, attempts), None)) is None:
            return None
        columns.append([part[at : at + width] for at in range(0, len(part), width)])
    return b"".join(piece for row in zip(*columns, strict=True) for piece in row)
