"""A picture of what `estimate` has learned: the errors by position, and the worst contexts."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from gpuseq.errors import InputError
from gpuseq.files.atomic import replace_file
from gpuseq.files.letters import spell
from gpuseq.files.outputs import check_output
from gpuseq.lab.context.tables import error_chances, unpacked
from gpuseq.model.context import Context
from gpuseq.report.plot.picture import picture_bytes
from gpuseq.support.arrays import Array

ERROR_NAMES = ("substitution", "insertion before it", "deletion")
WORD, WORST_WORDS, FEWEST_PLACES = 5, 20, 3
MOST_LETTERS = 200_000  # The picture is drawn from a sample of strands with this many letters in all.


def check_picture(path: Path, inputs: list[str]) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"the picture {path} must end in .png, .svg or .pdf")
    check_output(path, inputs)


def draw_channel(context: Context, strands: Array, path: Path) -> None:
    """Draw the model's chances of an error after a rightly read letter, averaged over the strands."""
    strands = strands[:: strands.size // MOST_LETTERS + 1]
    chances = 100 * np.array([error_chances(unpacked(context), strand) for strand in strands])
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    by_position, by_word = figure.subplots(1, 2, width_ratios=(3, 2))
    by_position.plot(1 + np.arange(strands.shape[1]), chances.mean(axis=0), label=ERROR_NAMES)
    by_position.set(title="Errors by position", xlabel="letter of the strand", ylim=(0, None))
    by_position.set_ylabel("chance that an error starts here, %")
    by_position.legend(frameon=False)
    words, means = worst_words(strands, chances)
    for kind in range(len(ERROR_NAMES)):
        by_word.barh(words, means[:, kind], left=means[:, :kind].sum(axis=1))
    by_word.set(title="The worst contexts", xlabel="chance that an error starts at the middle letter, %")
    by_word.tick_params(axis="y", labelfontfamily="monospace")
    by_word.invert_yaxis()
    replace_file(path, picture_bytes(by_word, path.suffix[1:].lower()))


def worst_words(strands: Array, chances: Array) -> tuple[list[str], Array]:
    """Return the words whose middle letter has most errors, and [word, kind], the mean of their chances."""
    if strands.shape[1] < WORD:
        return [], np.zeros((0, len(ERROR_NAMES)))
    every = np.lib.stride_tricks.sliding_window_view(strands, WORD, axis=1).reshape(-1, WORD)
    words, which, places = np.unique(every, axis=0, return_inverse=True, return_counts=True)
    middles = chances[:, WORD // 2 : -(WORD // 2)].reshape(len(every), -1)
    means = np.stack([np.bincount(which.ravel(), kind) for kind in middles.T], axis=1) / places[:, None]
    worst = np.argsort(-means.sum(axis=1) * (places >= min(FEWEST_PLACES, places.max())))[:WORST_WORDS]
    return [spell(word, "dna") for word in words[worst]], means[worst]
