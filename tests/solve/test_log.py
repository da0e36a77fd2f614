from support import hard_model, small_model, solve


def test_the_log_goes_to_the_screen_and_to_a_file(capsys, tmp_path):
    solve(small_model(), tee=True, logfile=tmp_path / "scmip.log", strategy="descent")
    log = capsys.readouterr().out
    assert log == (tmp_path / "scmip.log").read_text()
    for text in ("1 continuous, 0 binary, 1 integer", "1 linear", "dual value", "descent", "locallyOptimal"):
        assert text in log


def test_the_log_ends_with_what_each_move_did(capsys):
    results = solve(hard_model(8), tee=True, max_iter=30, convex_only=True)
    header, *lines = capsys.readouterr().out.split("\n\n")[-1].splitlines()
    assert header.split() == ["move", "calls", "seconds", "points", "best"]
    assert len(lines) >= 3
    for move, calls, seconds, points, best in map(str.split, lines):
        steps = [step for step in results.history if step.kind == move]
        assert (int(points), int(best)) == (sum(s.feasible for s in steps), sum(s.improved for s in steps))
        assert int(calls) >= 1 and float(seconds) >= 0
