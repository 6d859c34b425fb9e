"""A pool that explains itself: restoring a file from nothing but its reads."""

import hashlib
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import gpuseq
from gpuseq.files.letters import parse_symbols
from gpuseq.lab.storage import fountain
from tests.helpers import COMMAND, DATA
from tests.lab.storage.pools import BACK, FRONT, NOISE, PINNED, content, strands_in
from tests.sequencing import Sequencer, fastq_text, synthetic_reads, write_mates

PRIMERS = f"--primers {FRONT},{BACK}"
RESTORE = "-o back.bin --format json"


def labelled(cli, data, options="", name="a"):
    Path(f"{name}.bin").write_bytes(data)
    return cli(f"store {name}.bin -o {name}.fa --code-file {name}.json {options} --format json").json[0]


@pytest.mark.parametrize("options", ["", PRIMERS, "--length 98 --primers ACGTTTT,", "--length 400 --bits 500"])
def test_the_reads_alone_give_the_file(cli, options):
    labelled(cli, content(1000), options)
    cli(f"transmit a.fa {NOISE} --coverage poisson:6 --pool --junk 0.05 -o reads.fq")
    assert cli(f"restore reads.fq {RESTORE}").json[0]["name"] is None
    assert Path("back.bin").read_bytes() == content(1000)


@pytest.mark.parametrize("kind", ["pairs", "flanks", "many deletions", "pipe"])
def test_the_label_is_found_in_raw_reads(cli, kind):
    labelled(cli, content(600), PRIMERS * (kind != "many deletions"))
    machine, files = Sequencer(0, 0.01, 0.01), "reads.fq"
    molecules = machine.molecules(strands_in("a.fa"), 5)
    Path(files).write_text(fastq_text(machine.letters(90) + machine.noisy(m) + machine.letters(40) for m in molecules))
    if kind == "pairs":
        write_mates([machine.pair(molecule, 150) for molecule in molecules])
        files = "R1.fq R2.fq"
    if kind == "many deletions":
        Path(files).write_text("\n".join(synthetic_reads(strands_in("a.fa"), 20, 0.2, np.random.default_rng(0))))
    if kind == "pipe":
        subprocess.run([*COMMAND, "restore", "-", "-o", "back.bin"], input=Path(files).read_bytes(), check=True)
    else:
        cli(f"restore {files} {RESTORE}")
    assert Path("back.bin").read_bytes() == content(600)


def test_several_files_in_a_tube_are_listed_and_picked(cli):
    options = {"a": "--name '../Ferien, 2025 é.jpg'", "b": "--name 007", "c": f"--length 120 {PRIMERS}"}
    hashes = [labelled(cli, content(500, n), options[name], name)["sha256"] for n, name in enumerate("abc")]
    for name in "abc":
        cli(f"transmit {name}.fa --p 0.01 --p-sub 0.01 --traces 5 --pool -o {name}.fq")
    restore, before = f"restore a.fq b.fq c.fq {RESTORE}", set(os.listdir())
    for pick in ("", "--pick other"):
        error = cli(f"{restore} {pick}", 2).err
        assert all(own[:12] in error for own in hashes)
        assert "'../Ferien, 2025 é.jpg'" in error
    for seed, pick in enumerate(["'../Ferien, 2025 é.jpg'", "007", hashes[2][:6].upper()]):
        assert cli(f"{restore} --pick {pick}").json[0]["name"] == (pick.strip("'") if seed < 2 else None)
        assert Path("back.bin").read_bytes() == content(500, seed)
    assert set(os.listdir()) == before | {"back.bin"}


def test_reads_without_a_whole_label_ask_for_the_pool_file(cli):
    row = labelled(cli, content(1000))
    strands, own = strands_in("a.fa"), row["strands"] - row["label_strands"]
    for count, status, cause in ((0, 2, "no label strands"), (3, 1, "too few reads")):
        Path("reads.txt").write_text("\n".join(strands[: own + count]))
        error = cli("restore reads.txt -o back.bin", status).err
        assert cause in error
        assert "--code-file" in error
        assert not Path("back.bin").exists()
    cli("restore reads.txt -o back.bin --code-file a.json")
    assert Path("back.bin").read_bytes() == content(1000)


def test_the_label_counts_in_the_rate_and_keeps_to_the_constraints(cli):
    row = labelled(cli, content(19_456), f"--bits 259 --bits-per-letter 0.8 {PRIMERS} --max-run 3 --avoid GAATTC")
    strands = strands_in("a.fa")
    assert 0.8 <= row["bits_per_letter"] == 8 * 19_456 / len("".join(strands)) < 0.802
    assert 0 < row["label_strands"] <= 0.03 * len(strands)
    assert set(map(len, strands)) == {190}
    assert not re.search(r"(\w)\1{3}|GAATTC", " ".join(strands))


@pytest.mark.parametrize(("options", "cause"), [("--length 80", "at least 98"), ("--avoid GACGAT", "--avoid")])
def test_a_pool_that_can_have_no_label_says_so(cli, options, cause):
    Path("a.bin").write_bytes(PINNED)
    store = f"store a.bin -o a.fa --code-file a.json {options}"
    assert cause in cli(f"{store} --name x", 2).err
    assert not Path("a.fa").exists()
    assert re.search(f"warning: this pool has no label.*{cause}", cli(store).err)


def test_the_label_is_pinned(cli):
    assert cli(f"restore {DATA / 'label1.fasta'} {RESTORE}").json[0]["name"] == "pinned"
    assert Path("back.bin").read_bytes() == PINNED
    labelled(cli, PINNED, f"--name pinned {PRIMERS}")
    assert Path("a.fa").read_text() == (DATA / "label1.fasta").read_text()


def test_the_manual_is_enough_to_read_a_label():
    def shake(data, bits):
        return f"{int.from_bytes(hashlib.shake_128(data).digest(64)):0512b}"[:bits]

    def xor(one, other):
        return f"{int(one, 2) ^ int(other, 2):0{len(one)}b}"

    code, packets = gpuseq.Code("random:0", alphabet="dna", length=124, bits=124), []
    for word in re.findall(f"{FRONT}.TCAGACGATACG(.*)GTGCTATGTCAC.{BACK}", (DATA / "label1.fasta").read_text()):
        decoded = gpuseq.decode(code, parse_symbols(word, "dna", "a word"), gpuseq.Channel(0.01, 0.01, 0.01))
        head, masked = re.fullmatch("(.{48})(.*)", "".join(map(str, decoded.message))).groups()
        head = xor(head, shake(b"label head" + int(masked, 2).to_bytes(10), 48))
        tag, number = int(head[12:32], 2), int(head[32:], 2)
        mask = shake(b"label index" + tag.to_bytes(3) + number.to_bytes(2), 88)
        assert head[:12] == mask[:12]
        packets.append((number, int(xor(masked, mask[12:]), 2)))
    label = np.packbits(fountain.block_of(packets, 76, 8)).tobytes()[:76]
    assert label[:37] == b"\1" + hashlib.sha256(PINNED).digest() + len(PINNED).to_bytes(4)
    assert label[47:50] == bytes([20, 0x28, 0x12])
    assert label.endswith(b"\6pinned")
    assert tag == int(shake(b"label" + label, 20), 2)


def test_copies_of_one_faulty_molecule_do_not_hide_the_label(cli):
    row, machine = labelled(cli, content(300)), Sequencer(0, 0.02, 0.01)
    strands = strands_in("a.fa")
    molecules = strands[: -row["label_strands"]] + list(map(machine.noisy, strands[-row["label_strands"] :]))
    Path("reads.txt").write_text("\n".join(machine.molecules(molecules, 12)))
    cli("restore reads.txt -o back.bin")
    assert Path("back.bin").read_bytes() == content(300)
