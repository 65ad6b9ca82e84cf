"""Sweeps through a real one-node Slurm, which these tests start on loopback and stop again."""

import getpass
import json
import os
import re
import shlex
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from support.commands import COMMAND, ROOT, shell, until

from safeskip.scenarios import trained_policies

pytestmark = pytest.mark.cluster

SWEEP = ["sweep", "ex1", "--cases", "600", "--policies", "no-skip,eco", "--no-report"]
SMALL = ["sweep", "ex1", "--cases", "20", "--policies", "no-skip,bang-bang", "--no-report"]
SUBMIT = [*SMALL, "--out", "out", "--cluster", "slurm"]
HELD = [*SUBMIT, "--no-wait", "--slurm", "hold"]
TRAINING = ["sweep", "ex1", "--cases", "4", "--policies", "no-skip,dqn", "--no-report"]
TRAINING += ["--set", "dqn.updates=2", "--set", "dqn.episode_steps=5"]
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=1000
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
JobRequeue=0
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1,max_array_tasks=12
MaxArraySize=20
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000 Features=fast
PartitionName=main Nodes={host} Default=YES State=UP
PartitionName=other Nodes={host} State=UP
PartitionName=short Nodes={host} State=UP MaxTime=30
PartitionName=spare Nodes={host} State=UP PriorityTier=0 GraceTime=2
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
        finally:
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait(60)


@pytest.fixture(autouse=True)
def empty_queue(slurm):
    yield
    cancel_all()


def cancel_all():
    if jobs := set(queue("%F")):
        shell("scancel", *jobs)
    until(lambda: not queue())


def assert_same_as_local(cli, command, out="out"):
    cli(*command, "--out", "local")
    assert Path(out, "cases.csv").read_bytes() == Path("local/cases.csv").read_bytes()


def test_submit_cancel_resume_and_compare(cli):
    cli(*SWEEP, "--out", "local")
    out = "on the cluster; $(true) é"
    submit = [*SWEEP, "--out", out, "--cluster", "slurm", "--partition", "other"]
    submit += ["--time", "7", "--memory", "900M", "--tasks", "4"]
    assert "submitted 4 tasks" in cli(*submit, "--no-wait", "--backend", "traci").err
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


@pytest.mark.parametrize("parent", ["batch job", "allocation", "no export"])
def test_submitting_from_another_job(cli, monkeypatch, parent):
    command = [*COMMAND, *SUBMIT, "--no-wait"]
    if parent == "batch job":
        shell("sbatch", "--wrap", shlex.join(command))
    elif parent == "allocation":
        shell("salloc", "--ntasks=2", *command)
    else:
        monkeypatch.setenv("SBATCH_EXPORT", "NONE")
        shell(*command)
    until(lambda: not queue(), 600)
    cli("merge", "out", "--no-report")
    assert_same_as_local(cli, SMALL)


def test_the_default_time_fits_the_partition(cli):
    cli(*HELD, "--partition", "short")
    assert set(queue("%l")) == {"30:00"}


def test_a_job_over_the_limit_is_withdrawn_with_the_reason(cli):
    said = cli(*SUBMIT, "--partition", "short", "--time", 45, status=1).err
    assert "PartitionTimeLimit" in said and "shorter --time" in said and not queue()
    assert "submitted 2 tasks" in cli(*SUBMIT, "--partition", "short", "--time", 20).err


def test_tasks_that_a_later_limit_rules_out_are_reported_and_replaced(cli):
    cli(*HELD, "--time", 45)
    (job,) = set(queue("%F"))
    shell("scontrol", "update", f"JobId={job}", "Partition=short")
    shell("scontrol", "release", job)
    until(lambda: set(queue("%r")) == {"PartitionTimeLimit"})
    assert "PartitionTimeLimit" in cli("status", "out").err
    assert "submitted 2 tasks" in cli(*HELD, "--time", 20).err
    assert queue("%l") == ["20:00"] * 2


def test_a_site_s_options_arrive_as_text(cli):
    text = "a'b\"$(touch injected)\n`touch injected`"
    options = "--account", "eco-lab", "--qos", "normal", "--slurm", "constraint=fast"
    options += "--slurm", f"comment={text}", "--slurm", "mem-per-cpu=700M"
    cli(*HELD, *options, "--setup", "export A='b c'", "--setup", 'echo "$A" > set-up')
    assert set(queue("%a,%f,%m")) == {"eco-lab,fast,700M"}
    (job,) = set(queue("%F"))
    assert text in shell("scontrol", "show", "job", job)
    shell("scontrol", "release", job)
    cli(*SUBMIT)
    assert Path("set-up").read_text() == "b c\n" and not Path("injected").exists()


def test_a_failed_setup_is_quoted(cli):
    said = cli(*SUBMIT, "--setup", "no-such-module load", status=1).err
    assert "--setup failed: no-such-module load" in said and not Path("out/parts").exists()


def test_options_beat_variables_and_variables_beat_defaults(cli, monkeypatch):
    for name, value in {"PARTITION": "short", "TIMELIMIT": "9", "MEM_PER_NODE": "500M"}.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    cli(*HELD, "--partition", "other", "--time", 7, "--memory", "900M")
    assert set(queue("%P,%l,%m")) == {"other,7:00,900M"}
    cancel_all()
    cli(*HELD)
    assert set(queue("%P,%l,%m")) == {"short,9:00,500M"}


def test_no_wckey_is_sent_but_the_user_s(cli):
    cli(*HELD)
    assert set(queue("%w")) <= {"(null)", "*"}
    cancel_all()
    cli(*HELD, "--slurm", "wckey=roads")
    assert set(queue("%w")) == {"roads"}


def test_the_array_keeps_within_max_array_tasks(cli):
    assert "submitted 12 tasks" in cli(*HELD, "--cases", 200, "--tasks", 15).err


def test_a_file_system_without_flock(cli, monkeypatch, tmp_path):
    (site := tmp_path / "site").mkdir()
    (site / "sitecustomize.py").write_text(
        "import errno, fcntl\n"
        "def flock(*_): raise OSError(errno.ENOSYS, 'Function not implemented')\n"
        "fcntl.flock = flock\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    shell(*COMMAND, *SUBMIT)
    assert_same_as_local(cli, SMALL)

    # A task on another node holds the folder for as long as Slurm lists its job.
    job = shell("sbatch", "--parsable", "--hold", "--wrap", "true").strip()
    holder = Path("out/.lock-shared-0")
    holder.write_text(json.dumps({"host": "another node", "process": 1, "job": job}))
    refused = subprocess.run([*COMMAND, "resume", "out"], capture_output=True, text=True)
    assert refused.returncode == 2 and str(holder) in refused.stderr
    cancel_all()
    shell(*COMMAND, "resume", "out", "--no-report")
    assert not holder.exists()


def test_a_pre_empted_task_is_requeued(cli):
    # The gate keeps the task busy, so that the pre-emption meets it however fast the machine is.
    Path("gate.py").write_text(
        "import pathlib, time\n"
        "def policy(*_):\n"
        "    pathlib.Path('started').touch()\n"
        "    while not pathlib.Path('open').exists():\n"
        "        time.sleep(0.1)\n"
        "    return 0\n"
    )
    command = [*SMALL, "--policies", "no-skip,gate:policy", "--out", "out", "--cluster", "slurm"]
    cli(*command, "--partition", "spare", "--tasks", 1, "--no-wait")
    until(Path("started").exists)
    (task,) = queue()
    shell("sbatch", "--ntasks=2", "--wrap", "touch open")
    until(lambda: "Restarts=1" in shell("scontrol", "show", "job", task))
    until(lambda: not queue(), 600)
    assert "20 of 20 cases done" in cli("status", "out").out


@pytest.mark.parametrize("array", ["1-11", "0-1"])
def test_the_plain_script(cli, monkeypatch, array):
    monkeypatch.setenv("SAFESKIP", str(Path(sys.executable).with_name("safeskip")))
    command = [*SMALL, "--cases", 110]
    script = ROOT / "runners" / "sweep.sbatch"
    shell("sbatch", "--wait", f"--array={array}", script, *command[1:], "--out", "a b")
    cli("merge", "a b", "--no-report")
    assert_same_as_local(cli, command, "a b")


def test_a_network_goes_the_same_way(cli):
    command = "network", "town", "--seeds", 2, "--seconds", 20, "--no-report"
    local = cli(*command, "--out", "local").out
    submit = [*command, "--out", "nodes", "--cluster", "slurm", "--tasks", 2]
    assert "submitted 2 tasks" in cli(*submit, "--no-wait").err
    assert "of 6 runs done, 2 Slurm tasks live" in cli("status", "nodes").out
    waited = cli(*submit)
    assert "submitted 0 tasks" in waited.err and waited.out == local
    assert Path("nodes/vehicles.csv").read_bytes() == Path("local/vehicles.csv").read_bytes()


@pytest.fixture
def no_training_here(monkeypatch, tmp_path):
    """An empty cache, and a failure if this process, which stands for the login node, trains."""
    monkeypatch.setenv("SAFESKIP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(trained_policies, "train", lambda *_: pytest.fail("trained here"))


def test_a_single_sweep_trains_on_a_node(cli, no_training_here):
    said = cli(*TRAINING, "--out", "out", "--cluster", "slurm").err
    assert "submitted 1 tasks to train" in said
    assert_same_as_local(cli, TRAINING)


def test_a_study_trains_and_runs_after_the_command_has_returned(cli, no_training_here):
    command = [*TRAINING, "--vary", "dqn.seed=1,2", "--vary", "seed=1,2", "--out", "out"]
    command += ["--cluster", "slurm", "--tasks", 2]
    assert "submitted 2 tasks to train" in cli(*command, "--no-wait").err
    assert "submitted 0 tasks to train" in cli(*command, "--no-wait").err
    until(lambda: not queue(), 600)
    assert len(list(Path("out").glob("*/parts/*.json"))) == 4
    assert "submitted 0 tasks." in cli(*command).err and Path("out/study.csv").exists()


def test_the_commands_of_the_guide_to_the_study(cli, no_training_here):
    guide = (ROOT / "docs" / "guide-study.md").read_text()
    (block,) = re.findall(r"<!-- needs slurm -->\n```sh\n(.*?)```", guide, re.DOTALL)
    block = block.replace("ex1,ex2,ex3,ex4,ex5", "ex1,ex5")
    submit, status, finish = (shlex.split(line)[1:] for line in block.splitlines())
    small = "--cases", 4, "--set", "value_iteration.points=21"
    assert "submitted 2 tasks to train" in cli(*submit, *small).err
    assert "of 2 runs done" in cli(*status).out
    on_cluster = cli(*finish, *small)
    assert Path(status[-1], "figures/study-saving.png").exists()
    local = finish[: finish.index("--out")]
    assert cli(*local, *small, "--no-report").out == on_cluster.out != ""


def test_a_failed_training_is_reported_and_not_repeated_here(cli, no_training_here):
    said = cli(*TRAINING, "--cluster", "slurm", "--setup", "false", status=1).err
    assert "1 of 1 left no policy" in said and "--setup failed: false" in said


def test_a_study_is_cancelled_half_way_and_resumed(cli):
    study = [*SMALL, "--vary", "seed=1,2,3,4"]
    submit = [*study, "--out", "out", "--cluster", "slurm", "--tasks", 3]
    assert "submitted 3 tasks" in cli(*submit, "--no-wait", "--slurm", "hold").err
    (job,) = set(queue("%F"))  # The four runs are one array.
    shell("scontrol", "release", f"{job}_1")
    until(lambda: len(queue()) == 2, 600)
    cancel_all()
    kept = {path: path.stat().st_mtime_ns for path in Path("out").glob("*/parts/*.json")}
    assert len(kept) == 3 and not Path("out/study.csv").exists()  # of 8, in two of the folders

    cli(*submit)
    cli(*study, "--out", "local")
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())
    tables = ["study.csv", *(path.relative_to("local") for path in Path("local").glob("*/*.csv"))]
    assert len(tables) == 5
    for table in tables:
        assert Path("out", table).read_bytes() == Path("local", table).read_bytes()


def test_a_study_needs_no_open_file_for_each_run(cli):
    seeds = ",".join(map(str, range(60)))
    command = shlex.join([*COMMAND, *HELD, "--vary", f"seed={seeds}"])
    shell("bash", "-c", f"ulimit -n 40 && exec {command}")
    assert len(queue()) == 10 and len(set(queue("%F"))) == 1
    assert len({path.parent for path in Path("out").glob("*/slurm/*.task")}) == 60
