import os
import subprocess
import sys

import pytest

from bigdataviewer import BigDataViewerError
from bigdataviewer.files import replacing, stamp, write_atomically

KILLED = """
import os, sys
from bigdataviewer.files import replacing
with replacing(sys.argv[1]) as temporary:
    temporary.write_bytes(b"part")
    os._exit(9)
"""


def test_a_killed_writers_file_goes_and_a_living_ones_stays(tmp_path):
    subprocess.run([sys.executable, "-c", KILLED, tmp_path / "killed.tif"])
    assert len(os.listdir(tmp_path)) == 1
    with replacing(tmp_path / "slow.tif") as slow:
        slow.write_bytes(b"slow")
        write_atomically(tmp_path / "quick.xml", b"quick")
    assert sorted(os.listdir(tmp_path)) == ["quick.xml", "slow.tif"]


def test_files_of_unknown_writers_go_only_when_old_and_for_the_same_target(tmp_path):
    old = [".a.xml.0123abcd.tmp", ".a.xml.bdv-00000000-1-0123abcd.tmp"]
    kept = [".b.xml.0123abcd.tmp", ".a.xml.tmp", ".a.xml.bdv-00000000-999999999-0123abcd.tmp"]
    for name in old + kept:
        (tmp_path / name).touch()
    for name in old + kept[:2]:
        os.utime(tmp_path / name, (1e9, 1e9))
    write_atomically(tmp_path / "a.xml", b"")
    assert set(os.listdir(tmp_path)) == {"a.xml", *kept}


def test_a_read_only_file_is_not_replaced(tmp_path):
    path = tmp_path / "a.xml"
    path.write_bytes(b"old")
    path.chmod(0o444)
    with pytest.raises(BigDataViewerError, match=r"a\.xml is read-only"):
        write_atomically(path, b"new")
    assert path.read_bytes() == b"old" and os.listdir(tmp_path) == ["a.xml"]


def test_a_stamp_changes_with_the_file(tmp_path):
    path = tmp_path / "a"
    assert stamp(path) is None
    path.write_bytes(b"old")
    os.utime(path, (1e9, 1e9))
    with path.open() as file:
        assert (before := stamp(file.fileno())) == stamp(path)
    path.write_bytes(b"new")
    assert stamp(path) != before
