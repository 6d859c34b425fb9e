"""The tables of the context model, and the chances that follow from them.

An entry is a vector with the odds of eight errors against a match. Lanes 0 to 3 give that letter in place of the
strand's, but the lane of the strand's own letter deletes it. Lanes 4 to 7 insert a letter. After the last letter, a
match ends the read. The odds at a letter are the product of one entry from each table.
"""

import base64
import zlib
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuseq.errors import InputError
from gpuseq.model.bursts import DELETION, INSERTION, LEAST_CHANCE, MATCH, SUBSTITUTION, Bursts
from gpuseq.model.context import CLASSES, KINDS, Context
from gpuseq.support.arrays import Array
from gpuseq.support.jit import helper, inline, kernel
from gpuseq.support.simd import Pointer, Vector, filled, load, moved, pointer, store

EVENTS, ERRORS, FIRST_INSERTION = 4, 8, 4
OUTSIDE = 4  # In a word, this letter stands for a place past an end of the strand.
NEAR_END = 6  # Each letter so near to an end of the strand is a place of its own.
MIDDLE_PARTS = 5  # The other letters share this many places.
STEPS_A_BIT = 8  # A file holds log2 of each entry, in eighths of a bit.
BASE_STEPS, OTHER_STEPS = (-240, 80), (-64, 64)  # These ranges keep every product of entries within a float32.

# A profile has the chance of each step at each position of a strand. Step GIVE + x reads x for the strand's letter, and
# INSERT + x inserts x, where x may be unknown. The chances of those two are divided by that of a random letter.
GIVE, INSERT, DELETE, STEPS = 0, 5, 10, 11
PROFILE_FLOATS = STEPS * EVENTS * CLASSES

_CLASS, _EVENT = np.indices((CLASSES, EVENTS))
BY_CLASS, BY_EVENT = _CLASS * EVENTS + _EVENT, _CLASS % KINDS * EVENTS + _EVENT
BY_ERROR = _CLASS % KINDS * 2 + (_EVENT != MATCH)


class Table(NamedTuple):
    first: int
    """Where its word starts, counted from the letter that is being read."""
    letters: int
    slots: Array
    """[class, last event]: which of a word's entries applies."""
    strength: float
    """The pseudocounts that draw a rare word's entries toward their starting values."""


# Model files depend on this order. A smaller model has only the first few.
TABLES = (
    Table(0, 1, BY_CLASS, 1), Table(0, 1, BY_ERROR, 3), Table(0, 1, BY_CLASS, 5),
    Table(-1, 3, BY_EVENT, 2), Table(-2, 3, BY_EVENT, 4), Table(0, 3, BY_EVENT, 4),
    Table(-3, 4, BY_ERROR, 12), Table(0, 4, BY_ERROR, 12),
    Table(-2, 5, BY_ERROR, 10), Table(-4, 5, BY_ERROR, 30), Table(0, 5, BY_ERROR, 30),
    Table(-3, 7, BY_ERROR, 14),
)  # fmt: skip
BASE, PLACE, RUN = range(3)  # The key of PLACE also holds the place, and that of RUN the equal letters around.
REACH = 4  # No word holds a letter that is further from the one being read.
_FIRST, _LETTERS, SLOTS = (np.array([table[field] for table in TABLES]) for field in range(3))
_ENTRIES = SLOTS.max(axis=(1, 2)) + 1
_WORDS = 5**_LETTERS * [1, 2 * NEAR_END + MIDDLE_PARTS + 1, (REACH + 1) ** 2, *[1] * (len(TABLES) - 3)]
STARTS = np.concatenate([[0], np.cumsum(_WORDS * _ENTRIES)])
"""The first entry of each table, and the number of all."""


class Model(NamedTuple):
    odds: Array
    """float32 [entry, error]"""
    shares: Array
    """float32 [class]"""
    tables: int
    letters: int
    factors: Array = np.ones((STARTS[PLACE], ERRORS), np.float32)
    """What one cluster's own noise multiplies the entries of the base table by."""


def plain_model(bursts: Bursts, letters: int = 4) -> Model:
    """Return a burst model as a context model with one table, in which all classes are alike."""
    odds = np.zeros((OUTSIDE + 1, CLASSES, EVENTS, ERRORS), np.float32)
    for event, row in enumerate(np.maximum(bursts.chain[:EVENTS], LEAST_CHANCE)):
        match = max(row[MATCH], 0.01)
        odds[:letters, :, event, :letters] = row[SUBSTITUTION] / (letters - 1) / match
        odds[:letters, :, event, FIRST_INSERTION:][..., :letters] = row[INSERTION] / letters / match
        odds[range(letters), :, event, range(letters)] = row[DELETION] / match
        more = min(row[INSERTION] if event == INSERTION else max(bursts.trailing, row[INSERTION] / 10), 0.99)
        odds[OUTSIDE, :, event, FIRST_INSERTION:][..., :letters] = more / letters / (1 - more)
    return Model(odds.reshape(-1, ERRORS), np.full(CLASSES, 1 / CLASSES, np.float32), 1, letters)


def _within_range(steps: Array) -> Array:
    base, others = np.split(steps, [STARTS[PLACE]])
    return np.concatenate([base.clip(*BASE_STEPS), others.clip(*OTHER_STEPS)])


def packed(model: Model) -> Context:
    """Round a model to what a file holds."""
    steps = _within_range(np.rint(STEPS_A_BIT * np.log2(np.maximum(model.odds[: STARTS[model.tables]], 1e-30))))
    text = base64.b64encode(zlib.compress(steps.astype("<i2").tobytes())).decode()
    return Context(tuple(round(float(share), 5) for share in model.shares), model.tables, text)


@lru_cache(maxsize=4)
def unpacked(context: Context) -> Model:
    """Return a file's model. Only exact operations are used, so it is the same on every machine."""
    if not 1 <= context.tables <= len(TABLES):
        raise InputError(f"the context model has {context.tables} tables, but this gpuseq knows 1 to {len(TABLES)}")
    entries, stream = int(STARTS[context.tables]), zlib.decompressobj()
    try:
        data = stream.decompress(base64.b64decode(context.odds), 2 * ERRORS * entries + 1)
        steps = np.frombuffer(data, "<i2").reshape(entries, ERRORS)
    except (ValueError, zlib.error):
        steps = None
    if steps is None or not stream.eof or (steps != _within_range(steps)).any():
        raise InputError("the odds of the context model are damaged: run `gpuseq estimate` again")
    roots = np.sqrt(np.sqrt(np.sqrt(np.ldexp(1.0, np.arange(STEPS_A_BIT))))).astype(np.float32)
    odds = np.ldexp(roots[steps % STEPS_A_BIT], steps // STEPS_A_BIT)
    return Model(odds, np.array(context.shares, np.float32), context.tables, 4)


@inline
def letter_at(strand: Pointer, length: int, position: int) -> int:
    return int(strand[position]) if 0 <= position < length else OUTSIDE


@inline
def _equal_letters(strand: Pointer, length: int, position: int, direction: int) -> int:
    """Count how far a letter's run goes on in one direction, up to REACH."""
    count, own = 0, letter_at(strand, length, position)
    while count < REACH and letter_at(strand, length, position + direction * (count + 1)) == own:
        count += 1
    return count


@helper
def find_keys(strand: Pointer, length: int, position: int, tables: int, keys: Pointer) -> None:
    """Store, for each table, the first entry of the word at a position."""
    for table in range(tables):
        word = 0
        if table == PLACE and position < NEAR_END:
            word = position
        elif table == PLACE and length - position <= NEAR_END:
            word = NEAR_END + length - position
        elif table == PLACE:
            word = 2 * NEAR_END + 1 + position * MIDDLE_PARTS // length
        elif table == RUN:
            before = _equal_letters(strand, length, position, -1)
            word = (REACH + 1) * before + _equal_letters(strand, length, position, 1)
        for place in range(position + _FIRST[table], position + _FIRST[table] + _LETTERS[table]):
            word = 5 * word + letter_at(strand, length, place)
        keys[table] = STARTS[table] + word * _ENTRIES[table]


@inline
def entry_of(keys: Pointer, table: int, read_class: int, event: int) -> int:
    return int(keys[table] + SLOTS[table, read_class, event])


@inline
def _word_odds(model: Model, keys: Pointer, read_class: int, event: int) -> Vector:
    """Multiply the entries of the tables of words. They are the same for all classes of one kind."""
    odds = filled(load(pointer(model.odds), 0, ERRORS), 1)
    for table in range(RUN + 1, model.tables):
        odds = odds * load(pointer(model.odds), ERRORS * entry_of(keys, table, read_class, event), ERRORS)
    return odds


@inline
def _class_odds(model: Model, keys: Pointer, read_class: int, event: int, odds: Vector) -> Vector:
    """Multiply some odds by the entries of the other tables."""
    odds = odds * load(pointer(model.factors), ERRORS * entry_of(keys, BASE, read_class, event), ERRORS)
    for table in range(RUN + 1):
        if table < model.tables:
            odds = odds * load(pointer(model.odds), ERRORS * entry_of(keys, table, read_class, event), ERRORS)
    return odds


@inline
def odds_at(model: Model, keys: Pointer, read_class: int, event: int) -> Vector:
    return _class_odds(model, keys, read_class, event, _word_odds(model, keys, read_class, event))


@helper
def fill_profile(model: Model, keys: Pointer, letter: int, row: Pointer) -> None:
    """Fill one position of a profile: transpose the odds from lanes of errors to lanes of classes, and normalise."""
    stride = EVENTS * CLASSES
    spare = moved(row, DELETE * stride)  # This step is filled last, so it serves as scratch space until then.
    for event in range(EVENTS):
        steps = moved(row, event * CLASSES)
        for kind in range(KINDS):
            words = _word_odds(model, keys, kind, event)
            for own in range(kind, CLASSES, KINDS):
                store(spare, event * CLASSES, _class_odds(model, keys, own, event, words))
                for other in range(4):
                    steps[(GIVE + other) * stride + own] = spare[event * CLASSES + other]
                    steps[(INSERT + other) * stride + own] = spare[event * CLASSES + FIRST_INSERTION + other]
        one = filled(load(steps, 0, CLASSES), 1)
        all_odds = one
        for other in range(4):
            all_odds = all_odds + load(steps, (GIVE + other) * stride, CLASSES)
            all_odds = all_odds + load(steps, (INSERT + other) * stride, CLASSES)
        match = one / all_odds
        store(steps, DELETE * stride, match)
        if letter != OUTSIDE:
            store(steps, DELETE * stride, match * load(steps, (GIVE + letter) * stride, CLASSES))
            store(steps, (GIVE + letter) * stride, one)
        for step in (GIVE, INSERT):
            unknown = filled(one, 0)
            for other in range(step, step + 4):
                chance = match * load(steps, other * stride, CLASSES)
                unknown = unknown + chance
                store(steps, other * stride, chance * np.float32(model.letters))
            store(steps, (step + 4) * stride, unknown)


@inline
def chances_at(profile: "Profile", position: int) -> Pointer:
    return moved(pointer(profile.chances), position * PROFILE_FLOATS)


@helper
def fill_profiles(model: Model, strand: Pointer, length: int, first: int, stop: int, room: "Profile") -> None:
    """Fill the keys and the chances of a strand's positions from `first` to before `stop`."""
    for position in range(first, stop):
        keys = moved(pointer(room.keys), position * room.keys.shape[1])
        find_keys(strand, length, position, model.tables, keys)
        fill_profile(model, keys, letter_at(strand, length, position), chances_at(room, position))


class Profile(NamedTuple):
    keys: Array
    """int32 [position, table]"""
    chances: Array
    """float32 [position, step, last event, class]"""


def empty_profile(length: int) -> Profile:
    shape = length + 1, STEPS, EVENTS, CLASSES
    return Profile(np.empty((length + 1, len(TABLES)), np.int32), np.empty(shape, np.float32))


@kernel
def _fill_whole(model: Model, strand: Array, profile: Profile) -> None:
    fill_profiles(model, pointer(strand), len(strand), 0, len(strand) + 1, profile)


def error_chances(model: Model, strand: Array) -> Array:
    """Return [letter, event − 1]: the chance of a substitution, an insertion and a deletion, after a match."""
    _fill_whole(model, np.array(strand, np.uint8), profile := empty_profile(len(strand)))
    chances = profile.chances[:-1, :, MATCH] @ model.shares
    replaced = chances[:, GIVE + 4] - chances[np.arange(len(strand)), GIVE + strand] / model.letters
    return np.stack([replaced, chances[:, INSERT + 4], chances[:, DELETE]], axis=1)
