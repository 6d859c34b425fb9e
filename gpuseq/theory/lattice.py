"""The channel's law for one block, over all sent and received words."""

import numpy as np

from gpuseq.model.channel import Channel
from gpuseq.support.arrays import Array


def block_probabilities(channel: Channel, width: int, longest: int) -> list[Array]:
    """Return F(width, n) for each n to `longest`, as float64 [received word, sent word], the first bit lowest.

    A cell of the lattice depends only on the prefixes of the two words, so it is an array over those alone.

    >>> block_probabilities(Channel(0.1, 0.2), 1, 1)[1].round(2).tolist()
    [[0.71, 0.01], [0.01, 0.71]]
    """
    passed = channel.p_pass * np.array([[1 - channel.p_sub, channel.p_sub], [channel.p_sub, 1 - channel.p_sub]])
    cells = [np.full((2**j, 1), float(j == 0)) for j in range(longest + 1)]
    for _ in range(width):  # np.tile and np.kron would take most of the time, for these arrays are tiny
        for j in range(1, longest + 1):
            cells[j] = cells[j] + channel.p_ins / 2 * np.concatenate([cells[j - 1]] * 2)
        for j in range(longest, -1, -1):
            cells[j] = channel.p_del * np.concatenate([cells[j]] * 2, axis=1)
            if j:
                cells[j] += (passed[:, None, :, None] * cells[j - 1][:, None, :]).reshape(cells[j].shape)
    return cells
