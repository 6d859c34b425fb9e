"""Reading text in the forms that the manual lists."""

import pytest
from xopen import xopen

from gpuseq.errors import InputError
from gpuseq.support.text import CutFileError, lines_of, opened, read_document


def save(path, data, compression):
    with open(path, "wb") as raw, xopen(raw, "wb", format=compression, threads=0) as file:
        file.write(data)


@pytest.mark.parametrize("compression", [None, "gz", "bz2", "xz", "zst"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_content_decides_how_a_file_is_read(tmp_path, compression, encoding):
    save(tmp_path / "plain", "één\r\ntwo\rthree".encode(encoding), compression)
    assert read_document((tmp_path / "plain").rename(tmp_path / "named.gz")) == "één\ntwo\nthree\n"


@pytest.mark.parametrize("compression", ["gz", "bz2", "xz", "zst"])
@pytest.mark.parametrize("share", [0.001, 0.9])
def test_a_cut_file_is_noticed(tmp_path, compression, share):
    path = tmp_path / "cut"
    save(path, "\n".join(str(number**3) for number in range(20_000)).encode(), compression)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    with pytest.raises(CutFileError, match="cut or corrupt"), opened(path) as raw:
        list(lines_of(raw, "cut"))


@pytest.mark.parametrize(("name", "cause"), [("absent", "cannot read"), (".", "cannot read"), ("sheet", "not text")])
def test_what_is_not_text_is_refused(tmp_path, name, cause):
    (tmp_path / "sheet").write_bytes(b"PK\x03\x04\x14\x00")
    with pytest.raises(InputError, match=cause):
        read_document(tmp_path / name)
