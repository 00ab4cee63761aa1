import io
import logging
import sys
import time
import warnings

import pytest

import physlearn as phys
from physlearn.cli import main, progress


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def wait_for(self, text):
        deadline = time.monotonic() + 30
        while text not in self.getvalue():
            assert time.monotonic() < deadline, f"{text!r} never came"
            time.sleep(0.001)

    def screen(self):
        """The lines that are left, once each carriage return has been obeyed."""
        lines = []
        for written in self.getvalue().split("\n"):
            line = ""
            for part in written.split("\r"):
                line = part + line[len(part) :]
            lines.append(line.rstrip())
        return lines


def attach(monkeypatch, stream, quiet_for=0.0):
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_QUIET_FOR", quiet_for)
    monkeypatch.setattr(progress, "_REDRAW_AFTER", 0.001)
    return stream


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("generate jammed new.npz --nodes 32", ["Generating: pressure", "step 0", "Writing"]),
        ("convert net.npz new.json", ["Reading", "Writing"]),
        ("measure net.npz --json", ["Reading", "floppy modes", "3 of 3, the viscous tensor"]),
    ],
)
def test_a_slow_command_shows_its_steps_and_wipes_them(
    command, expected, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    phys.save(phys.MaxwellNetwork(phys.triangular_graph(4)), "net.npz")
    terminal = attach(monkeypatch, Terminal())

    class Slow(progress._Line):
        """No step ends before it has been drawn."""

        def __init__(self, task):
            super().__init__(task)
            finish = self.finished.set
            self.finished.set = lambda: (terminal.wait_for(task), finish())

        def emit(self, record):
            super().emit(record)
            terminal.wait_for(self.detail)

    monkeypatch.setattr(progress, "_Line", Slow)
    main(command.split())
    assert all(text in terminal.getvalue() for text in expected)
    assert terminal.screen() == [""]
    out = capsys.readouterr().out
    assert out.count("\n") == 1
    assert "\r" not in out


@pytest.mark.parametrize(("stream", "quiet_for"), [(io.StringIO, 0.0), (Terminal, 1e3)])
def test_a_pipe_or_a_quick_task_sees_nothing(stream, quiet_for, monkeypatch):
    stream = attach(monkeypatch, stream(), quiet_for)
    with progress.progress("Working"):
        time.sleep(0.05)
    assert not stream.getvalue()


def test_a_warning_gets_its_own_line_and_an_error_leaves_nothing_behind(monkeypatch):
    terminal, logger = attach(monkeypatch, Terminal()), logging.getLogger("physlearn")
    before = logger.level, list(logger.handlers)

    def work():
        with progress.progress("Working"):
            terminal.wait_for("Working")
            warnings.warn("Mind", stacklevel=1)
            raise KeyError

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda message, *_: print(message, file=sys.stderr)
        with pytest.raises(KeyError):
            work()
    assert terminal.screen() == ["Mind", ""]
    assert (logger.level, logger.handlers) == before
