"""The time remaining, on a clock that the test sets."""

from types import SimpleNamespace

from simstudy.system import progress


def last_line(monkeypatch, capsys, total, steps):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    with progress.progress_bar(total) as advance:
        for seconds, count in steps:
            clock.now += seconds
            advance(count)
    return capsys.readouterr().err.splitlines()[-1]


def test_the_time_remaining_follows_the_recent_pace(monkeypatch, capsys):
    cheap, dear = [(0.1, 50)] * 900, [(6, 50)] * 50
    line = last_line(monkeypatch, capsys, 50_000, cheap + dear)
    assert line == "47,500 of 50,000 replicates, about 5 min remaining"


def test_workers_that_finish_together_give_their_joint_pace(monkeypatch, capsys):
    waiting, together = [(30, 0)] * 20, [(0.01, 50)] * 4
    line = last_line(monkeypatch, capsys, 1000, (waiting + together) * 2)
    assert line == "400 of 1,000 replicates, about 30 min remaining"
