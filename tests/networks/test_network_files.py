"""The user's configuration and its files: what is accepted, and what is refused at the start."""

import gzip
import hashlib
import socket
import subprocess
from pathlib import Path
from xml.sax.saxutils import escape

import pytest

from safeskip import InputError
from safeskip.sumo.configuration import Configuration
from safeskip.sumo.simulation import started

SHORT = "--seconds", 50, "--jobs", 1, "--out", "out"


@pytest.mark.parametrize(
    ("files", "arguments", "message"),
    [
        ({"mesosim": "true"}, [], "mesosim"),
        ({}, ["--route", "in,nowhere"], "no route or edge 'nowhere'"),
        ({}, ["--route", "out,in"], "cannot get from 'out' to 'in'"),
        ({"fcd-output": "more/loop.xml"}, ["--keep-outputs"], "would have the same name"),
        ({"routes": '<trip id="t" depart="0" from="nowhere" to="out"/>'}, [], "nowhere"),
        ({"no-such-option": 1}, [], "no-such-option"),
        ({"r": "gone.xml"}, [], "gone.xml"),
        ({}, ["--policy", "dqn"], "no policy 'dqn'"),
        ({}, ["--share", "20"], "at most 1"),
        ({}, ["--slower", "90"], "such as 0.9"),
        ({}, ["--types", "lorry*"], "There are DEFAULT_"),
        ({}, ["--classes", "bicycle"], "no motor vehicle has 'bicycle'"),
        ({}, ["--gui", "--shard", "1/2"], "leave out --cluster and --shard"),
    ],
)
def test_what_cannot_run_is_refused_at_the_start(
    cli, write_configuration, files, arguments, message
):
    (path := write_configuration(**files)).with_name("more").mkdir()
    assert message in cli("network", path, *arguments, *SHORT, status=2).err
    assert not Path("out").exists()


def test_a_comma_in_the_path_is_named_as_the_cause(write_configuration):
    path = write_configuration()
    with pytest.raises(InputError, match="splits paths at commas"):
        Configuration(path.parent.rename(path.parent.with_name("a, b")) / path.name)


@pytest.mark.parametrize(
    "files",
    [
        "my.rou.xml, more/b.xml",
        " my.rou.xml ,\n  {folder}/more/b.xml",
        "{folder}/my.rou.xml , {folder}/more/b.xml",
    ],
)
def test_a_list_of_files_may_have_spaces(write_configuration, files, tmp_path):
    folder = write_configuration().parent
    (folder / "more").mkdir()
    (folder / "more/b.xml").write_text('<routes><trip id="b" depart="0" from="out"/></routes>')
    configuration = Configuration(write_configuration(r=files.format(folder=escape(str(folder)))))
    assert len(configuration.checksums()["route-files"]) == 2
    with configuration.arguments(0) as arguments, started("libsumo", arguments) as sumo:
        sumo.simulationStep()
        assert "b" in sumo.vehicle.getIDList()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("demand.xml", '<routes><trip id="t" depart="999" from="nowhere"/></routes>', "nowhere"),
        ("demand.xml", "<routes><trip", "demand.xml"),
        ("my.net.xml", "<net><edge", "SUMO cannot load"),
    ],
)
def test_an_error_that_sumo_would_pass_over_or_crash_on_is_refused(
    cli, write_configuration, name, text, message
):
    path = write_configuration(
        '<trip id="late" depart="900" from="in"/><include href="demand.xml"/>'
    )
    path.with_name("demand.xml").write_text("<routes/>")
    path.with_name(name).write_text(text)
    said = cli("network", path, *SHORT, status=2).err
    assert message in said and len(said.splitlines()) == 1


@pytest.mark.parametrize(
    ("option", "name", "reference"),
    [
        ("net-file", "my.net.xml", '<include href="more/a.xml"/>'),
        ("route-files", "my.rou.xml", "<include\n href = 'more/&#97;.xml'/>"),
        ("additional-files", "my.add.xml", '<calibrator id="c" edge="in" file="more/a.xml"/>'),
    ],
)
def test_files_are_followed_to_any_depth_from_any_input(
    write_configuration, option, name, reference
):
    """The middle file is compressed, and names the last one relative to its own folder."""
    path = write_configuration()
    (more := path.with_name("more")).mkdir()
    path.with_name(name).write_text(f'<a><!-- <include href="none.xml"/> -->{reference}</a>')
    (more / "a.xml").write_bytes(gzip.compress('<a><include href="b.xml"/></a>'.encode("utf-16")))
    (more / "b.xml").write_text("<a/>")
    files = path.with_name(name), more / "a.xml", more / "b.xml"
    expected = [hashlib.sha256(file.read_bytes()).hexdigest() for file in files]
    assert Configuration(path).checksums()[option] == expected
    (more / "b.xml").write_text('<a><include href="../more/a.xml"/></a>')
    with pytest.raises(InputError, match=r"in a circle: .* → a\.xml → b\.xml → a\.xml"):
        Configuration(path).checksums()
    (more / "b.xml").unlink()
    with pytest.raises(InputError, match=r"a\.xml needs .*b\.xml"):
        Configuration(path).checksums()


def test_no_port_is_opened(cli, write_configuration, monkeypatch):
    """SUMO listens only if it is given a port, and ours would be one that we had bound."""
    commands, start = [], subprocess.Popen.__init__

    def record(process, command, *arguments, **options):
        commands.append(" ".join(map(str, command)))
        start(process, command, *arguments, **options)

    monkeypatch.setattr(subprocess.Popen, "__init__", record)
    monkeypatch.setattr(socket.socket, "bind", lambda *_: pytest.fail("a port was bound"))
    path = write_configuration(**{"remote-port": 8813})
    assert "remote-port left out" in cli("network", path, "--no-report", *SHORT, "--seconds", 1).err
    cli("sweep", "ex1", "--cases", 1, "--policies", "no-skip", "--jobs", 1, "--no-report")
    assert commands and not any("remote-port" in command for command in commands)
