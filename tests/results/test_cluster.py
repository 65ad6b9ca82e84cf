"""Sweeps through a real one-node Slurm, which these tests start on loopback and stop again."""

import getpass
import os
import re
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from support.commands import ROOT, shell, until

pytestmark = pytest.mark.cluster

SWEEP = ["sweep", "ex1", "--cases", "600", "--policies", "no-skip,eco", "--no-report"]
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MaxArraySize=4
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes={host} Default=YES State=UP
PartitionName=other Nodes={host} State=UP
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def queue(form="%i", *options):
    return shell("squeue", "--noheader", "--array", f"--format={form}", *options).split()


@pytest.fixture(scope="module", autouse=True)
def slurm():
    # Not under tmp_path: munge wants a short path that everyone can enter.
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        folder, user = Path(name), getpass.getuser()
        folder.chmod(0o755)
        (folder / "key").write_bytes(os.urandom(128))
        (folder / "key").chmod(0o600)
        host, ports = socket.gethostname().split(".")[0], [free_port(), free_port()]
        text = CONFIGURATION.format(host=host, ports=ports, user=user, folder=folder)
        (folder / "slurm.conf").write_text(text)
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        patch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin")
        files = {
            "key-file": "key",
            "socket": "munge.socket",
            "pid-file": "pid",
            "seed-file": "seed",
        }
        munge = [
            "munged",
            "--foreground",
            "--force",
            *(f"--{k}={folder / v}" for k, v in files.items()),
        ]
        daemons = [subprocess.Popen(munge)]
        try:
            until((folder / "munge.socket").exists)
            daemons += [subprocess.Popen([daemon, "-D"]) for daemon in ("slurmctld", "slurmd")]
            state = ["sinfo", "--noheader", "--format=%t"]
            until(lambda: subprocess.run(state, capture_output=True).stdout.strip() == b"idle")
            yield
            shell("scancel", f"--user={user}")
            until(lambda: not queue())
        finally:
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait(60)


def test_submit_cancel_resume_and_compare(cli):
    cli(*SWEEP, "--out", "local")
    out = "on the cluster; $(true) é"
    submit = [*SWEEP, "--out", out, "--cluster", "slurm", "--partition", "other"]
    submit += ["--time", "7", "--memory", "900M", "--tasks", "9"]
    assert (
        "submitted 4 tasks" in cli(*submit, "--no-wait", "--backend", "traci").err
    )  # MaxArraySize
    assert set(queue("%P,%l,%m")) == {"other,7:00,900M"}
    assert "submitted 0 tasks" in cli(*submit, "--no-wait").err
    assert "4 Slurm tasks live" in cli("status", out).out

    first = until(lambda: sorted(Path(out).glob("parts/*.json")))[0]
    shell("scancel", f"{queue('%F')[0]}_{int(first.stem) // 15}")
    until(lambda: not queue(), 600)
    done = int(re.search(r"(\d+) of 600 cases done, 0 Slurm", cli("status", out).out)[1])
    assert 450 < done < 600 and "missing" in cli("merge", out, status=2).err

    kept = {path: path.stat().st_mtime_ns for path in Path(out).glob("parts/*.json")}
    cli(*submit)
    assert Path(out, "cases.csv").read_bytes() == Path("local/cases.csv").read_bytes()
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())


def test_a_refused_job_is_one_message(cli):
    said = cli(*SWEEP, "--cluster", "slurm", "--partition", "absent", status=1).err
    assert "Slurm refused the job" in said and "partition" in said


def test_the_plain_script(cli, monkeypatch):
    monkeypatch.setenv("SAFESKIP", str(Path(sys.executable).with_name("safeskip")))
    monkeypatch.setenv("SHARDS", "3")
    shell("sbatch", "--array=1-3", ROOT / "runners" / "sweep.sbatch", *SWEEP[1:], "--out", "a b")
    until(lambda: not queue(), 600)
    cli("merge", "a b", "--no-report")
    cli(*SWEEP, "--out", "local")
    assert Path("a b/cases.csv").read_bytes() == Path("local/cases.csv").read_bytes()


def test_a_network_goes_the_same_way(cli):
    command = "network", "town", "--seeds", 2, "--seconds", 20, "--no-report"
    local = cli(*command, "--out", "local").out
    submit = [*command, "--out", "nodes", "--cluster", "slurm", "--tasks", 2]
    assert "submitted 2 tasks" in cli(*submit, "--no-wait").err
    assert "of 6 runs done, 2 Slurm tasks live" in cli("status", "nodes").out
    waited = cli(*submit)
    assert "submitted 0 tasks" in waited.err and waited.out == local
    assert Path("nodes/vehicles.csv").read_bytes() == Path("local/vehicles.csv").read_bytes()
