"""Every command that takes reads gets them from one pipeline."""

from pathlib import Path

from gpuseq.files.letters import parse_symbols
from gpuseq.lab.coding import intake
from gpuseq.lab.reads import dataset
from gpuseq.lab.reads.grouping.resemblance import turned
from gpuseq.lab.storage import restore
from tests.lab.reads.tubes import PRIMERS, pool
from tests.lab.storage.pools import BACK, FRONT
from tests.sequencing import Sequencer


def test_all_five_commands_merge_and_cut_the_same_reads_alike(cli, monkeypatch):
    strands, machine = pool(cli, PRIMERS), Sequencer(0, 0.004, 0.004)
    kinds = [
        lambda s: s,
        lambda s: s,
        lambda s: s[9:],
        lambda s: "TTG" + s[:-7],
        lambda s: s[:70],
        lambda s: FRONT + BACK,
    ]
    pairs = [machine.pair(kind(strand), 200) for strand in strands for kind in kinds]
    pairs = [machine.rng.choice([pair, pair[::-1]]) for pair in pairs]
    for mate in (0, 1):
        records = (f">strand{n // 6}_{n % 6}/{mate + 1}\n{pair[mate]}\n" for n, pair in enumerate(pairs))
        Path(f"R{mate + 1}.fa").write_text("".join(records))
    seen = []

    def spy(module, name, reads_in):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda given, *rest: seen.extend(reads_in(given)) or function(given, *rest))

    spy(intake, "agreeing", lambda reads: map(bytes, reads))
    spy(restore, "similar_reads", list)
    spy(dataset, "whole_reads", lambda clusters: [bytes(read) for reads in clusters for read in reads])
    lines = cli(f"cluster R1.fa R2.fa --length 150 {PRIMERS}").out.split()
    expected = sorted(bytes(parse_symbols(line, "dna", "a read")) for line in lines if line[0] != "=")
    inner = {bytes(parse_symbols(strand[20:-20], "dna", "a strand")) for strand in strands}
    assert len(expected) == 4 * len(strands)
    assert not inner & set(map(turned, expected))
    assert sum(read in inner for read in expected) > 0.1 * len(expected)  # the share without an error is 0.12
    for command in (
        "decode R1.fa R2.fa --code-file a.json",
        "restore R1.fa R2.fa --code-file a.json -o back.bin",
        "estimate --reads R1.fa,R2.fa --centers a.fa",
        "run --reads R1.fa,R2.fa --centers a.fa --p 0.01 --max-steps 200",
    ):
        seen.clear()
        cli(f"{command} {PRIMERS}")
        assert sorted(seen) == expected, command
