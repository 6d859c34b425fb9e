"""Draw frame error rates above the time that a frame takes, with a column for each length of codeword.

python experiments/errors_and_time.py RESULTS.h5 FIGURE.png
"""

import sys

from matplotlib.figure import Figure

import gpuseq


def label_of(result):
    if result.fer is None:
        return "bound for a random code"
    return f"{result.code}, {result.rounds} round(s)" if result.outer else result.decoder


def main(results_file, figure_file):
    columns = {}
    for result in sorted(gpuseq.load(results_file), key=lambda result: result.p_ins):
        columns.setdefault(result.length, {}).setdefault(label_of(result), []).append(result)
    figure = Figure(figsize=(max(4.5 * len(columns), 6.5), 7), layout="constrained")
    panels = figure.subplots(2, len(columns), sharex="col", squeeze=False).T
    for (length, curves), (errors, times) in zip(sorted(columns.items()), panels, strict=True):
        for marker, (label, results) in zip(
            "osv^Dxp*P", sorted(curves.items(), key=lambda curve: ("round" in curve[0], curve[0])), strict=False
        ):
            rate = "fer_bound" if results[0].fer is None else "fer"
            seen = [result for result in results if getattr(result, rate)]
            values = [getattr(result, rate) for result in seen]
            [line] = errors.semilogy([result.p_ins for result in seen], values, marker=marker, label=label)
            if rate == "fer":
                clean = [result for result in results if not result.fer]
                upper_bounds = [result.fer_high for result in clean]
                errors.plot([result.p_ins for result in clean], upper_bounds, marker, mfc="none", c=line.get_color())
                milliseconds = [1000 / result.frames_per_s for result in results]
                times.semilogy([result.p_ins for result in results], milliseconds, marker=marker, c=line.get_color())
        errors.set(title=f"{results[0].bits:,} bits in {length:,}", ylabel="frame error rate", ylim=(3e-4, 1.5))
        times.locator_params("x", nbins=5)
        times.set(xlabel="Pi = Pd", ylabel="milliseconds a frame")
        times.legend(
            *errors.get_legend_handles_labels(),
            loc="upper center",
            bbox_to_anchor=(0.5, -0.18),
            ncols=2,
            fontsize="small",
        )
    figure.savefig(figure_file, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
