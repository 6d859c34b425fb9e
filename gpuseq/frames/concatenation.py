"""The tables from which a GPU encodes a concatenated code."""

import itertools

import numpy as np

from gpuseq.codes.ldpc import Ldpc
from gpuseq.codes.ldpc.encoder import systematic_form
from gpuseq.frames.packing import pack, packed_bits_of
from gpuseq.model.code import BaseCode, book_bits
from gpuseq.model.layout import Concatenation


def concatenation(code: BaseCode) -> Concatenation:
    assert isinstance(code.outer_code, Ldpc)
    form, books, packed_bits = systematic_form(code.outer_code.matrix), code.inner.books or (), packed_bits_of(code)
    distinct = list(dict.fromkeys(books))
    starts = dict(zip(distinct, itertools.accumulate(map(len, distinct), initial=0), strict=False))
    sections, first_bit, first_symbol = np.zeros((len(books), 4), np.int64), 0, 0
    for section, book in zip(sections, books, strict=True):
        section[:] = starts[book], first_bit, book_bits(book), first_symbol
        first_bit, first_symbol = first_bit + book_bits(book), first_symbol + len(book[0])
    words = [pack(np.array(book, np.uint8), packed_bits, 2)[:, 0] for book in distinct]
    message_places = form.free_places[: code.message_bits]
    return Concatenation(
        form.rows, form.parity_places, message_places, sections, np.concatenate([np.zeros(0, np.uint64), *words])
    )
