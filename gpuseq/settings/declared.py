"""Every setting of a campaign, declared once. Decoders and sources declare their own, which are taken in here.

The settings that take lists make a grid in the order in which they stand here, the slowest first.
"""

import re
from dataclasses import replace
from typing import Any

from gpuseq.decoders import DECODER_SETTINGS, DECODERS
from gpuseq.model import limits
from gpuseq.model.code import OFFSETS
from gpuseq.model.coverage import law_or_model
from gpuseq.model.measurement import RATES
from gpuseq.model.setting import Setting
from gpuseq.settings.families import codes
from gpuseq.sources import SOURCES
from gpuseq.sources.rare import RareEvents
from gpuseq.sources.recorded import RecordedReads
from gpuseq.support.values import (
    as_given,
    boolean,
    choice,
    duration,
    integer,
    items,
    joined,
    laws,
    lines,
    number,
    objects,
    or_auto,
    word,
)


def _offset(value: Any) -> str:
    return word(value) if word(value) in OFFSETS else str(value)


def _offsets(value: Any) -> list[Any]:
    """Split kinds of offset at commas, but leave a file's name whole."""
    if isinstance(value, list | tuple):
        return [offset for part in value for offset in _offsets(part)] or items([])
    parts = re.split(r"[,\s]+", str(value).strip())
    return parts if any(word(part) in OFFSETS for part in parts) else [value]


def _distributions(value: Any) -> list[Any]:
    """Split a list of degree distributions. Commas part the shares of one."""
    return list(value) or items([]) if isinstance(value, list | tuple) else [value]


def _flag(help: str) -> Setting:
    return Setting(boolean, "", help, False)


def _file(help: str) -> Setting:
    return Setting(joined, "FILE", help, file=True)


def _probability(help: str, replaces: tuple[str, ...] = ()) -> Setting:
    return Setting(number, "P", help, split=items, replaces=replaces)


SHAPE = {
    "code": Setting(
        as_given,
        "CODE",
        "CC1, CC2 (default), CC3, generators such as 171,133, random:SEED, twoway:SEED, watermark:K,N, "
        "marker:PATTERN/D, codebook:FILE, or a plug-in. Families: all:OUTPUTS,MEMORY, or random:0..31 and its kin.",
        split=codes,
    ),
    "blocks": Setting(integer, "L", "Message blocks in a frame (300).", split=items, replaces=("bits", "length")),
    "bits": Setting(integer, "K", "Message bits in a frame, in place of --blocks.", split=items, replaces=("blocks",)),
    "length": Setting(integer, "N", "Symbols in a codeword of a random code.", split=items),
    "closing": Setting(
        integer, "N", "Symbols without input that end a random code; twoway's span (auto).", split=items
    ),
    "merge": Setting(integer, "J", "Decode this many blocks as one: 2 makes [6,2] of [3,1].", split=items),
    "puncture": Setting(
        joined, "PATTERNS", "A pattern for each generator, 1 = sent, such as 101,110; or as in MATLAB."
    ),
    "alphabet": Setting(word, "NAME", "bits (default) or dna."),
    "outer": Setting(
        joined, "CODE", "An outer code: crc:BITS, ldpc:N,K, ldpc:N,K,Q, alist:FILE, qc:FILE or matrix:FILE.", split=laws
    ),
    "degrees": Setting(
        as_given,
        "SHARES",
        "Under ldpc:, the shares of symbols with each number of checks: 2:0.7,3:0.3.",
        split=_distributions,
    ),
}
CODE = SHAPE | {
    "offset": Setting(
        _offset,
        "KIND",
        "random (default), none (for a plug-in code), fixed: one for all frames; or a file of symbols.",
        None,
        _offsets,
    ),
    "code_file": _file("A file with all masks and the offset, as `encode` writes it."),
}
DECODER = {
    "decoder": Setting(
        as_given,
        "NAME",
        f"{', '.join(name for name, kind in DECODERS.items() if kind.decides)}, or a plug-in "
        "(fano; summed for DNA, for --coverage, and above three traces).",
        split=objects,
    ),
    **DECODER_SETTINGS,
    "bursts": _file("A burst model for summed: the JSON from `estimate`, or none."),
}
SEED = {"seed": Setting(integer, "N", "Seed of all random numbers.", 0, items)}
TRACES = {
    "traces": Setting(integer, "M", "Traces of each codeword (1); where that varies, the most to use.", split=items)
}
ASSUMED = {
    "assume_p_sub": _probability("The substitution probability that the decoder assumes."),
    "assume_p_del": _probability("The deletion probability that it assumes."),
    "assume_p_ins": _probability("The insertion probability that it assumes."),
    "assume_p": _probability("Both of the last two.", ("assume_p_ins", "assume_p_del")),
}
RECORDED, SAMPLING = dict(RecordedReads.settings), dict(RareEvents.settings)
SOURCE = {
    **{name: setting for kind in SOURCES for name, setting in kind.settings.items() if name not in RECORDED | SAMPLING},
    "coverage": Setting(
        law_or_model,
        "LAW",
        "Random trace counts: poisson:MEAN, nbinom:MEAN,SHAPE, or model (--channel-model's).",
        split=laws,
    ),
}
PROBABILITIES = {
    "p_sub": _probability("Substitution probability (0)."),
    "p_del": _probability("Deletion probability."),
    "p_ins": _probability("Insertion probability."),
    "p": _probability("Insertion and deletion probability, Pi = Pd.", ("p_ins", "p_del")),
}
PRIMERS = {"primers": Setting(joined, "FRONT,BACK", "The primers at the two ends of a strand.")}
READING = PRIMERS | {
    "orient": _flag("Turn reads on any hint that they are reversed. Clear cases are turned anyway."),
    "label": Setting(joined, "REGEX", "A regular expression that finds the cluster in a read's name."),
}
COUNTING = {
    "ml_bound": _flag("Count the errors that any decoder would make."),
    "measure": Setting(
        word, "NAME", "What to measure: errors, positions, soft, information or code_information.", "errors"
    ),
    "particles": Setting(
        or_auto(integer), "N", "The inputs that limit follows at a time (auto).", None, items, bounds=(1, limits.BEAM)
    ),
    "payload": Setting(integer, "K", "With --measure code_information: the message bits that the bound is for."),
    "air": _flag("The same as --measure soft: also the achievable rate of the decoder's soft output."),
    **SAMPLING,
}
RULES = {
    "max_frames": Setting(integer, "N", "Stop a point at this many frames (1e6 if no rule is given)."),
    "max_errors": Setting(integer, "N", "Stop a point at this many frame errors (100 if no rule is given)."),
    "precision": Setting(number, "R", "Stop a point at this relative half-width, such as 0.1."),
    "stop_on": Setting(choice(*RATES), "RATE", "The rate that the rules watch: fer, ber or ber_finished.", "fer"),
}
CURVE = CODE | DECODER | SEED | TRACES | ASSUMED | SOURCE | PROBABILITIES | RECORDED | READING | COUNTING | RULES
"""What decides the points and their budgets. Each [[curve]] of a campaign file may have its own."""

MACHINE = {
    "backend": Setting(choice("auto", "cpu", "cuda"), "NAME", "auto, cpu or cuda.", "auto"),
    "threads": Setting(integer, "N", "CPU threads (all that may be used).", bounds=(1, limits.THREADS)),
}
FORMAT = {"format": Setting(word, "FORMAT", "table (default), csv or json.")}
RUNNING = MACHINE | {
    "format": replace(FORMAT["format"], help="table (default), csv, json or latex."),
    "gpu_kernel": Setting(choice("auto", "block", "thread"), "KIND", "What decodes a frame: block or thread.", "auto"),
    "output": Setting(joined, "FILE.h5", "The results file, or a folder for shards."),
    "max_time": Setting(duration, "TIME", "Stop the whole command after this long, such as 10m."),
    "batch": Setting(integer, "N", "Frames in a task (auto). Counts do not depend on it.", bounds=(1, limits.BATCH)),
    "shard": Setting(word, "I/N", "Take one share of the frames: I/N, I from 0; auto or auto/N in a Slurm array."),
    "scheduler": Setting(joined, "ADDRESS", "The address of a running Dask scheduler."),
    "cluster": Setting(as_given, "SYSTEM", "Submit Dask workers to slurm, pbs, sge or lsf."),
    "keep_frames": _flag("Also store a record for each frame."),
}  # fmt: skip
CAMPAIGN = CURVE | RUNNING
DECODING = DECODER | ASSUMED | TRACES
"""What may differ between two decoders that get the same frames."""
CURVE_TABLE = CURVE | {
    "shard": RUNNING["shard"],
    "versus": Setting(as_given, "TABLE", "A second decoder for the same frames, by the keys in which it differs."),
    "race": _flag("Take the frames on which rank races its candidates."),
}


def _without(settings: dict[str, Setting], *names: str) -> dict[str, Setting]:
    return {name: setting for name, setting in settings.items() if name not in names}


COMPARE = _without(CAMPAIGN, "measure", "payload", "air", "stop_on")
RATE = _without(CAMPAIGN, "measure", "payload", "air", "stop_on", "max_errors") | {
    "decoder": replace(DECODER["decoder"], help="bcjr (up to two traces), graph (more), bcjr_product or a plug-in."),
    "max_frames": replace(RULES["max_frames"], help="Stop a point at this many frames (10,000 if no rule is given)."),
    "precision": replace(RULES["precision"], help="Stop at this relative half-width (0.01 if no rule is given)."),
}
LIMIT = {
    "length": replace(SHAPE["length"], help="Symbols in a codeword."),
    "code": replace(SHAPE["code"], help="An inner code, as for run. The bound is then that of a good outer code."),
    "blocks": replace(SHAPE["blocks"], help="Its message blocks, in place of --length.", replaces=("length",)),
    **{name: CODE[name] for name in ("puncture", "offset")},
    "bits": replace(SHAPE["bits"], help="Message bits, for the bound on the frame error rate.", replaces=()),
    **{name: CAMPAIGN[name] for name in ("alphabet", "particles", "seed", "traces", "channel_model", "coverage")},
    **PROBABILITIES,
    "sampling": replace(SAMPLING["sampling"], help="plain; or rare or auto, for a bound that plain frames cannot see."),
    "max_frames": replace(
        RULES["max_frames"], help="Stop a point at this many frames (up to 5,000 if no rule is given)."
    ),
    "precision": replace(
        RULES["precision"], help="Stop at this relative half-width of the bound, or else of the rate."
    ),
    **_without(RUNNING, "gpu_kernel", "keep_frames"),
}
PLAN = CAMPAIGN | {
    "output": replace(RUNNING["output"], help="Results so far, which need not be simulated again. Nothing is written."),
    "pilot_time": Setting(duration, "TIME", "How long all pilots take together (a second for each point, up to 36)."),
    "wall_time": Setting(
        duration, "TIME", "Suggest a job array whose tasks take so many seconds, or such as 2h.", 14400
    ),
}
THRESHOLD = {
    "target": Setting(number, "RATE", "The error rate to reach, such as 1e-6; or the bits a symbol.", split=items),
    **_without(
        CAMPAIGN, "channel", "channel_model", *RECORDED, *READING, "ml_bound", "measure", "payload", "air", "shard"
    ),
    "p_del": replace(PROBABILITIES["p_del"], help="With --p-ins: the ratio that is kept, and a first guess."),
    "p_ins": replace(PROBABILITIES["p_ins"], help="See --p-del."),
    "p": replace(PROBABILITIES["p"], help="A first guess, with Pi = Pd. With 0, Ps is scaled."),
    "max_frames": replace(RULES["max_frames"], help="The most frames at one p (1e9)."),
    "max_errors": replace(RULES["max_errors"], help="The most frame errors at one p."),
    "precision": replace(RULES["precision"], help="The relative half-width of the answer (0.03)."),
    "stop_on": Setting(
        choice(*RATES, "fer_bound", "air", "information"),
        "RATE",
        "What must meet the target: fer, ber, ber_finished, air, or limit's fer_bound or information.",
        "fer",
    ),
}
RANK = {
    "top": Setting(integer, "N", "Leaders to measure again on fresh frames.", 1, bounds=(1, limits.GRID_POINTS)),
    **_without(CAMPAIGN, *RECORDED, *READING, "particles", "payload", "measure", "shard"),
    "max_frames": replace(RULES["max_frames"], help="The most frames of a candidate, in the race and after it (1e6)."),
    "max_errors": replace(RULES["max_errors"], help="The most frame errors, likewise."),
    "precision": replace(RULES["precision"], help="The relative half-width of a leader's value (0.05; for air 0.005)."),
    "stop_on": Setting(choice(*RATES, "air"), "RATE", "What is ranked: fer, ber, ber_finished or air.", "fer"),
}

CLUSTER = {
    "kind": Setting(word, "SYSTEM", "The batch system."),
    "jobs": Setting(integer, "N", "Jobs to keep running.", 1),
    "cores": Setting(integer, "N", "Threads of a CPU worker.", 1),
    "gpus": Setting(integer, "N", "GPUs for each job.", 0),
    "memory": Setting(joined, "SIZE", "Memory for each job.", "2GB"),
    "walltime": Setting(joined, "TIME", "Time for each job.", "01:00:00"),
    "queue": Setting(joined, "NAME", "The queue or partition."),
    "account": Setting(joined, "NAME", "The account or project."),
    "interface": Setting(joined, "NAME", "The network interface that the scheduler listens on."),
    "host": Setting(joined, "NAME", "The address that it listens on."),
    "python": Setting(joined, "PATH", "The workers' interpreter."),
    "log_directory": Setting(joined, "PATH", "The folder for their logs."),
    "shared_directory": Setting(joined, "PATH", "A folder that the nodes see, for the TLS keys."),
    "parallel_environment": Setting(joined, "NAME", "Grid Engine's name for several cores of one node.", "smp"),
    "resource_spec": Setting(joined, "TEXT", "What PBS or Grid Engine gets after -l, in place of ours."),
    "job_extra_directives": Setting(lines, "LINES", "More lines for the job's header.", []),
    "job_script_prologue": Setting(lines, "LINES", "Shell commands that each job runs first.", []),
}
"""The [cluster] table of a campaign file."""
