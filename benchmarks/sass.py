"""Counting the machine instructions of one move of a search, in the text that nvdisasm prints."""

import heapq
import re
from typing import NamedTuple


class Move(NamedTuple):
    forward: int
    """Instructions on the way round the loop that takes a forward step."""
    either: int
    """On that way and on the other one together, which a warp issues if its threads differ."""


def basic_blocks(sass):
    """The instructions of each, and the blocks that may follow it."""
    blocks, labels = [[]], {}
    for line in sass.splitlines():
        if label := re.match(r"(\.L\w+):", line):
            blocks += [[]] * bool(blocks[-1])
            labels[label[1]] = len(blocks) - 1
        elif instruction := re.match(r"\s*/\*[0-9a-f]+\*/\s*(.*?)\s*;", line):
            blocks[-1].append(instruction[1])
            blocks += [[]] * bool(re.search(r"\b(BRA|EXIT)\b", instruction[1]))
    following = []
    for index, block in enumerate(blocks):
        last = block[-1] if block else "EXIT"
        target = re.search(r"BRA\S* .*?`\((\S+)\)", last)
        falls = not re.match(r"EXIT|BRA `", last) and index + 1 < len(blocks)
        following.append([index + 1] * falls + ([labels[target[1]]] if target else []))
    return blocks, following


def count_move(sass):
    """The keys are worked out where the register's parities are. The first branch after that decides the move."""
    blocks, following = basic_blocks(sass)

    def shortest(start, goal):
        waiting, seen = [(len(blocks[start]), [start])], set()
        while True:
            cost, path = heapq.heappop(waiting)
            if path[-1] == goal:
                return path
            if path[-1] not in seen:
                seen.add(path[-1])
                for after in following[path[-1]]:
                    heapq.heappush(waiting, (cost + len(blocks[after]), [*path, after]))

    deciding = max(range(len(blocks)), key=lambda index: sum(" POPC " in f" {line}" for line in blocks[index]))
    while len(following[deciding]) == 1:
        deciding += 1
    ways = [shortest(after, deciding) for after in following[deciding]]
    [forward] = [way for way in ways if any("STG" in line for index in way for line in blocks[index])]  # it pushes
    return Move(*(sum(len(blocks[index]) for index in own) for own in (forward, {*ways[0], *ways[1]})))
