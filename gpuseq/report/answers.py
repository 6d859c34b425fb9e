"""Tables of thresholds, comparisons, rankings, achievable rates and limits."""

from collections.abc import Sequence
from typing import TextIO

from gpuseq.campaign.questions.compare import Comparison
from gpuseq.campaign.questions.rank import Candidate
from gpuseq.campaign.questions.threshold import Threshold
from gpuseq.report.formats import write_rows
from gpuseq.report.results import (
    TABLES,
    chosen_settings,
    estimate_cell,
    table_settings,
    write_results,
    write_table,
)
from gpuseq.results.result import Result
from gpuseq.settings.declared import CODE

LISTED_FRAMES = 5
RANKING_REMARK = "confirmed: measured on fresh frames, while the other values are rough; tied: overlaps the first"
RATES_REMARK = "air: bits a channel symbol, at most bits_per_symbol; gmi: the same with the soft output scaled at best"


def write_thresholds(answers: Sequence[Threshold], format: str, out: TextIO) -> None:
    if format not in TABLES:
        write_rows((answer.as_dict() for answer in answers), format, out)
        return
    settings = []
    for answer in answers:
        at, scaled = answer.point_at_threshold, answer.scaled.split()
        ratio = at.p_del / at.p_ins if at.p_ins and at.p_del and at.p_ins != at.p_del else None
        settings.append(
            chosen_settings(at)
            | dict.fromkeys([*scaled, *["bits"] * (answer.stop_on == "information")])
            | {"p_del/p_ins": ratio and float(f"{ratio:.4g}"), "sampling": answer.sampling}
            | {"scaled": answer.scaled, "stop_on": answer.stop_on}
        )
    names = "target", "p", "p_low", "p_high", "slope", "frames", "stopped_by"
    write_table(settings, [{name: getattr(answer, name) for name in names} for answer in answers], format, out)


def write_comparisons(answers: Sequence[Comparison], format: str, out: TextIO) -> None:
    if format not in TABLES or not answers:
        write_rows((answer.as_dict() for answer in answers), format, out)
        return
    settings = []
    for answer, chosen in zip(answers, table_settings([answer.result for answer in answers]), strict=True):
        in_labels = [name for name in chosen if f" {name}=" in f"{answer.first} {answer.second}"]
        hidden = ["decoder", "versus"] if answer.paired else [*(CODE.keys() & chosen.keys())]
        settings.append(
            chosen | dict.fromkeys([*hidden, *in_labels]) | {"first": answer.first, "second": answer.second}
        )
    names = "id frames only_first only_second both ratio ratio_low ratio_high p_value steps_ratio".split()  # noqa: SIM905
    rows = [
        {name: getattr(answer, name) for name in names} | {"replay": answer.replay[:LISTED_FRAMES]}
        for answer in answers
    ]
    remark = "ratio: frame errors of the first over those of the second; replay: frames that only one of them lost"
    if not all(answer.paired for answer in answers):
        remark = (
            "ratio: the first's frame error rate over the second's; two codes get different frames, so it is unpaired"
        )
        for row, answer in zip(rows, answers, strict=True):
            row |= {name: getattr(answer, name) for name in ("second_frames", "first_fer", "second_fer")}
        rows = [
            {name: row[name] for name in row if any(other[name] not in (None, []) for other in rows)} for row in rows
        ]
    write_table(settings, rows, format, out, [remark])


def write_ranking(candidates: Sequence[Candidate], format: str, out: TextIO) -> None:
    if format not in TABLES:
        write_rows((candidate.as_dict() for candidate in candidates), format, out)
        return
    quantity, rates_differ = candidates[0].stop_on, len({own.rate for own in candidates}) > 1
    counts = [*["rate"] * rates_differ, "frames", *["gave_up_share"] * (quantity == "ber_finished")]
    rows = [
        {name: getattr(own, name) for name in ("rank", "id", *counts)}
        | {f"{quantity} [95%]": estimate_cell(own, quantity, format), "confirmed": own.confirmed, "tied": own.tied}
        for own in candidates
    ]
    settings = [chosen | {"race": None} for chosen in table_settings(candidates)]
    write_table(settings, rows, format, out, [RANKING_REMARK])


def write_rates(results: Sequence[Result], format: str, out: TextIO) -> None:
    if format not in TABLES or not results:
        write_results(results, format, out)
        return
    estimates = [name + end for name in ("air", "gmi") for end in ("", "_low", "_high")]
    symbol_errors = ["ser"] * any(result.ser not in (None, result.ber) for result in results)
    names = "id", "frames", "rate", "bits_per_symbol", *estimates, "ber", *symbol_errors, "stopped_by"
    rows = [{name: getattr(result, name) for name in names} for result in results]
    write_table(table_settings(results), rows, format, out, [RATES_REMARK])


def write_limits(results: Sequence[Result], format: str, out: TextIO) -> None:
    if format not in TABLES or not results:
        write_results(results, format, out)
        return
    has_bound = any(result.fer_bound_high is not None for result in results)
    is_uniform = all(result.code == "uniform" for result in results)
    hidden = ["decoder", *["code"] * is_uniform, *([] if has_bound else ["bits"])]
    estimates = "information", "information_low", "information_high"
    rows = [
        {name: getattr(result, name) for name in ("id", "frames", *estimates, "dispersion")}
        | (
            {"fer_bound [95%]": estimate_cell(result, "fer_bound", format), "fer_normal": result.fer_normal}
            if has_bound
            else {}
        )
        | {"stopped_by": result.stopped_by}
        for result in results
    ]
    inputs = "uniform inputs" if is_uniform else "equally likely words of the code"
    remarks = [f"information: bits a symbol for {inputs}, which is no capacity"]
    remarks += ["fer_bound: some code of so many bits does at least this well; it is no converse"] * has_bound
    write_table([chosen | dict.fromkeys(hidden) for chosen in table_settings(results)], rows, format, out, remarks)
