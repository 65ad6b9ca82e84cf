"""Workers are forked only where that is safe, and either kind gives the same files."""

import sys
from pathlib import Path

import pytest
from support.commands import COMMAND, read_rows, shell

SWEEP = ["sweep", "ex1", "--cases", "45", "--steps", "50", "--policies", "no-skip,eco"]


def python(code, *arguments):
    return shell(sys.executable, "-c", code, *arguments)


def test_a_process_with_a_thread_is_not_forked_but_highs_is_no_obstacle():
    code = """if True:
        import threading
        from safeskip import Scenario
        from safeskip.results.workers import can_fork

        mpc = Scenario("ex1", {"controller.solver": "warm"}).controller
        before = mpc([140, 42])
        print(can_fork(), (mpc([140, 42]) == before).all())
        threading.Thread(target=threading.Event().wait, daemon=True).start()
        print(can_fork())
    """
    assert python(code).split() == ["True", "True", "False"]


def test_answers_come_in_order_from_several_processes():
    code = """if True:
        import os, time
        from safeskip.results.workers import in_order

        answers = in_order(lambda i: (time.sleep(0.2 * (i == 0)), i, os.getpid()), range(9), 3)
        _, order, processes = zip(*answers)
        print(*order, len(set(processes) - {os.getpid()}))
    """
    assert python(code).split() == [*"012345678", "3"]


@pytest.mark.long
def test_forked_and_fresh_workers_write_the_same_files(cli):
    threaded = """if True:
        import sys, threading
        from safeskip.cli import main

        threading.Thread(target=threading.Event().wait, daemon=True).start()
        sys.exit(main(sys.argv[1:]))
    """
    shell(*COMMAND, *SWEEP, "--jobs", 2, "--out", "forked")
    python(threaded, *SWEEP, "--jobs", 2, "--out", "fresh")
    forked, fresh = (
        {path.relative_to(name): path.read_bytes() for path in Path(name).rglob("*.*")}
        for name in ("forked", "fresh")
    )
    assert forked == fresh and Path("figures/decisions.pdf") in forked


@pytest.mark.long
def test_a_users_policy_is_imported_by_each_worker_and_sees_one_case_at_a_time(cli):
    Path("mine.py").write_text(
        "import os\n"
        "importer, last = os.getpid(), [-1]\n"
        "def policy(situation):\n"
        "    assert importer == os.getpid() and situation.step > last[0]\n"
        "    last[0] = situation.step\n"
        "    return 0\n"
        "policy.reset = lambda: last.__setitem__(0, -1)\n"
    )
    shell(*COMMAND, *SWEEP[:-1], "bang-bang,mine:policy", "--no-report", "--out", "out")
    rows = [{**row, "policy": ""} for row in read_rows("out/cases.csv")]
    assert rows[::2] == rows[1::2] and len(rows) == 90
