"""`threshold`, `compare`, `rank`, `rate` and `limit`."""

from gpuseq.cli.options import CampaignFile, with_options
from gpuseq.cli.running import run_and_print
from gpuseq.settings.declared import COMPARE, LIMIT, RANK, RATE, THRESHOLD
from gpuseq.settings.parsing import Settings


@with_options(THRESHOLD)
def threshold(options: Settings, campaign: CampaignFile = None) -> None:
    """Find the p at which an error rate, or a limit, meets --target.

    p is the larger of Pi and Pd. Both are scaled, in the ratio that is given; Ps stays as it is.
    """
    from gpuseq.campaign.questions.threshold import find_thresholds
    from gpuseq.report.answers import write_thresholds

    run_and_print(find_thresholds, campaign, options, write_thresholds)


@with_options(COMPARE)
def compare(options: Settings, campaign: CampaignFile = None) -> None:
    """Give two decoders the same frames, and count who lost which.

    Name them as --decoder fano,summed, or give one decoder two settings, such as --delta 1,4. --max-errors counts
    the frames that either lost, and --precision is that of the ratio.

    Two codes, such as --code CC1,CC2, cannot get the same frames, so they are compared unpaired.
    """
    from gpuseq.campaign.questions.compare import compare_curves
    from gpuseq.report.answers import write_comparisons

    run_and_print(compare_curves, campaign, options, write_comparisons)


@with_options(RANK)
def rank(options: Settings, campaign: CampaignFile = None) -> None:
    """Find the best of many codes, or of a decoder's settings.

    The candidates are the points of a grid on one channel, such as --code all:2,4. They race, and the leaders are
    then measured again on fresh frames.
    """
    from gpuseq.campaign.questions.rank import rank_candidates
    from gpuseq.report.answers import write_ranking

    run_and_print(rank_candidates, campaign, options, write_ranking)


@with_options(RATE)
def rate(options: Settings, campaign: CampaignFile = None) -> None:
    """Measure the rate that an outer code can reach on BCJR's soft output."""
    from gpuseq.campaign.questions.rate import measure_rates
    from gpuseq.report.answers import write_rates

    run_and_print(measure_rates, campaign, options, write_rates)


@with_options(LIMIT)
def limit(options: Settings, campaign: CampaignFile = None) -> None:
    """Measure what a good random code can do on a channel.

    information is the rate of uniform inputs, which is no capacity. With --bits, some code has a frame error rate of at
    most fer_bound, and a better code may exist. With --code, both are for a good outer code over that inner one.
    """
    from gpuseq.campaign.questions.limit import measure_limits
    from gpuseq.report.answers import write_limits

    run_and_print(measure_limits, campaign, options, write_limits)
