import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
from support import CASES, FIELDS, environment, feot, frames, python_command, run_feot, summary

from feot.io.checkpoint import read_checkpoint, write_checkpoint

SMALL = "transport", CASES / "slalom_small.vtu", *FIELDS, "--steps", 8


def assert_same(first, second):
    assert summary(first)["iterations"] == summary(second)["iterations"]
    assert summary(first)["objective"] == pytest.approx(summary(second)["objective"], rel=1e-8)
    assert frames(first) == pytest.approx(frames(second), abs=1e-6)


@pytest.mark.parametrize(
    "flags",
    [[], ["--dual", 0, "--method", "pdhg"], ["--growth", "fisher-rao:0.2"], ["--adapt", 2]],
    ids=str,
)
def test_resuming_continues_the_same_iterates(flags, tmp_path):
    run, saving = [*SMALL, *flags], ["--checkpoint", tmp_path / "saved"]
    assert feot(*run, "--out", tmp_path / "whole") == 0
    stop = summary(tmp_path / "whole")["iterations"] - 20
    assert feot(*run, *saving, "--max-iterations", stop, "--out", tmp_path / "parts") == 3
    for _ in range(2):  # the second time it has finished already
        assert feot(*run, *saving, "--resume", "--out", tmp_path / "parts") == 0
    assert summary(tmp_path / "parts")["iterations"] == stop + 20
    assert summary(tmp_path / "parts")["objective"] == pytest.approx(
        summary(tmp_path / "whole")["objective"], rel=1e-8
    )
    assert frames(tmp_path / "parts") == pytest.approx(frames(tmp_path / "whole"), abs=1e-6)


def interrupt(number, run, saved):
    """Signal a run, which would not end by itself, once it has saved."""
    command = python_command("-m", "feot", *run, "--tol", 1e-30, "--max-iterations", 10**9)
    process = subprocess.Popen(command, env=environment(), stderr=subprocess.PIPE, text=True)
    while not saved.exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.002)
    process.send_signal(number)
    message = process.communicate(timeout=300)[1]
    return process.returncode, message


def test_killed_and_resumed_on_two_ranks(tmp_path):
    saved = tmp_path / "saved"
    run = *SMALL, "--checkpoint", saved, "--out", tmp_path / "parts"
    assert interrupt(signal.SIGKILL, run, saved)[0] == -signal.SIGKILL
    last = "--tol", 1e-30, "--max-iterations", read_checkpoint(saved)[0]["history"][-1][0] + 59
    assert run_feot(*run, "--resume", *last, ranks=2).returncode == 3
    assert feot(*SMALL, *last, "--out", tmp_path / "whole") == 3
    assert_same(tmp_path / "parts", tmp_path / "whole")


@pytest.mark.parametrize(
    "number, status", [(signal.SIGINT, 130), (signal.SIGTERM, -signal.SIGTERM)]
)
def test_signals_save_first(number, status, tmp_path):
    saved = tmp_path / "saved"
    found, message = interrupt(number, [*SMALL, "--checkpoint", saved, "--out", tmp_path], saved)
    assert found == status and "--resume" in message and "Traceback" not in message
    assert feot(*SMALL, "--resume", saved, "--out", tmp_path) == 0


def test_version_1_still_opens(tmp_path):
    shutil.copy(
        CASES / "checkpoint-1.npz", tmp_path / "saved"
    )  # slalom_small, 8 steps, 20 iterations
    assert feot(*SMALL, "--resume", tmp_path / "saved", "--out", tmp_path) == 0
    assert summary(tmp_path)["objective"] == pytest.approx(0.7455559, rel=1e-3)


@pytest.mark.parametrize(
    "flags, cause",
    [(["--steps", 9], "steps"), (["--h1", 1e-4], "terms"), (["--to", "field:source"], "densities")],
)
def test_another_problem_is_refused(flags, cause, tmp_path, capsys):
    saved = shutil.copy(CASES / "checkpoint-1.npz", tmp_path / "saved")
    assert feot(*SMALL, *flags, "--resume", saved, "--out", tmp_path) == 2
    assert f"different problem: it differs in its {cause}" in capsys.readouterr().err
    assert saved.read_bytes() == (CASES / "checkpoint-1.npz").read_bytes()


def test_other_files_are_neither_read_nor_replaced(tmp_path, capsys):
    whole = (CASES / "checkpoint-1.npz").read_bytes()
    write_checkpoint(tmp_path / "newer", {"version": 99}, {"x": np.zeros(1)})
    for content in (b"my notes", whole[:5000], (tmp_path / "newer").read_bytes()):
        (tmp_path / "file").write_bytes(content)
        for flag in ("--checkpoint", "--resume", "--start"):
            assert feot(*SMALL, flag, tmp_path / "file", "--out", tmp_path) == 2
            assert "checkpoint" in capsys.readouterr().err
            assert (tmp_path / "file").read_bytes() == content
