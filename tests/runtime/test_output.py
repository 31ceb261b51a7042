import os
import stat
import subprocess
import sys

import pytest

from skrecip._runtime import atomic_output


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("old\n")
    return tmp_path


@pytest.mark.parametrize("spelling", ["/dev/fd/{}", "/proc/self/fd/{}", "link"])
def test_a_stream_that_the_shell_opened_is_appended_to_and_not_replaced(home, spelling):
    with open("a.csv", "ab") as log:
        os.symlink(f"/dev/fd/{log.fileno()}", "link")
        with atomic_output(spelling.format(log.fileno())) as stream:
            stream.write(b"new\n")
        log.write(b"last\n")
    assert (home / "a.csv").read_text() == "old\nnew\nlast\n"


@pytest.mark.slow
def test_simulate_to_dev_stdout_keeps_the_log(home):
    with open("a.csv", "ab") as log:
        command = [sys.executable, "-m", "skrecip", "simulate", "-n", "9", "-o", "/dev/stdout"]
        subprocess.run(command, stdout=log, check=True)
    assert (home / "a.csv").read_text().startswith("old\nsource,target\n")


def test_a_tilde_is_the_home_directory_and_a_private_file_stays_private(home):
    os.chmod("a.csv", 0o600)
    with atomic_output("~/a.csv") as stream:
        assert stat.S_IMODE(os.fstat(stream.fileno()).st_mode) == 0o600
        stream.write(b"new")
    assert [(path.name, path.read_text()) for path in home.iterdir()] == [("a.csv", "new")]


def test_a_failure_leaves_the_file_and_is_not_attributed_to_it(home):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"), atomic_output("a.csv"):
        open("absent.csv").close()
    with pytest.raises(ConnectionError, match=r"^cut off$"), atomic_output("a.csv"):
        raise ConnectionError("cut off")
    assert [(path.name, path.read_text()) for path in home.iterdir()] == [("a.csv", "old\n")]


@pytest.mark.parametrize("path", ["nowhere/b.csv", "nowhere/", "a.csv/b.csv", "."])
def test_a_path_that_cannot_be_written_is_named(path):
    with pytest.raises(OSError, match=f"'{path}'$"), atomic_output(path):
        pass
