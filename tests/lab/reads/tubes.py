"""A stored pool, and its reads as a sequencer writes them."""

from pathlib import Path

from tests.lab.storage.pools import BACK, FRONT, content, stored, strands_in

PRIMERS = f"--primers {FRONT},{BACK}"
RESTORE = "--code-file a.json -o back.bin"


def pool(cli, options=""):
    stored(cli, content(1000), options)
    return strands_in("a.fa")


def restored(cli, reads):
    """Restore the file, check it, and return the JSON."""
    [row] = cli(f"restore {reads} {RESTORE} --format json").json
    assert Path("back.bin").read_bytes() == content(1000)
    Path("back.bin").unlink()
    return row


def write_labelled(clusters, file="known.fa"):
    Path(file).write_text(
        "".join(f">strand{index}_{n}\n{read}\n" for index, reads in enumerate(clusters) for n, read in enumerate(reads))
    )
