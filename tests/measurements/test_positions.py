"""Errors by their position in the message."""


def test_errors_by_position_add_up_and_rise_towards_an_open_end(cli):
    line = "run --code random:0 --length 60 --bits 30 --closing 0 --decoder beam --beam 32 --p 0.03 --max-frames 999"
    [row] = cli(f"{line} --max-errors 999 --measure positions -o a.h5 --format json").json
    [plain], errors = cli(f"{line} --max-errors 999 --format json").json, row["errors_by_position"]
    assert len(errors) == 30
    assert sum(errors) == row["bit_errors"] == plain["bit_errors"]
    assert errors[-1] > 2 * errors[0]
    cli("plot a.h5 --y positions -o a.png")
