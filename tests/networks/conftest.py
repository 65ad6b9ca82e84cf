"""A user's files for a short road with a traffic light, and a reader of the results."""

import json
import shutil
from pathlib import Path
from xml.sax.saxutils import escape

import pytest
from small_networks import network

NODES = """<node id="a" x="0" y="0"/><node id="b" x="150" y="0" type="traffic_light"/>
    <node id="c" x="300" y="0"/>"""
EDGES = '<edge id="in" from="a" to="b"/><edge id="out" from="b" to="c"/>'
LIGHT = """<tlLogic id="b" type="static" programID="mine"><phase duration="25" state="r"/>
    <phase duration="15" state="G"/><phase duration="3" state="y"/></tlLogic>"""
FLOW = '<flow id="wägen" from="in" to="out" period="exp(0.9)" end="99"/>'


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    return network(tmp_path_factory.mktemp("net"), NODES, EDGES)


@pytest.fixture
def write_configuration(tmp_path, net):
    """Give a function that writes a user's files, which ask for outputs of their own."""

    def write(routes=FLOW, **options):
        (folder := tmp_path / "my <tówn> & co").mkdir(exist_ok=True)
        shutil.copy(net, folder / "my.net.xml")
        (folder / "my.rou.xml").write_text(f"<routes>{routes}</routes>")
        (folder / "my.add.xml").write_text(
            f"""<additional>{LIGHT}<edgeData id="e" file="{escape(str(folder))}/edges.xml"/>
            <inductionLoop id="d" lane="in_0" pos="9" period="9" file="loop.xml"/></additional>"""
        )
        options = {"n": "my.net.xml", "r": "my.rou.xml", "a": "my.add.xml", **options}
        lines = [f'<{name} value="{value}"/>' for name, value in options.items()]
        (folder / "my.sumocfg").write_text(f"<configuration>{''.join(lines)}</configuration>")
        return folder / "my.sumocfg"

    return write


@pytest.fixture
def flow():
    """Give the flow of vehicles that `write_configuration` writes by default."""
    return FLOW


@pytest.fixture
def results():
    """Give a function that reads one result from out/summary.json."""

    def read(group, driver, share):
        summary = json.loads(Path("out/summary.json").read_text())
        wanted = group, driver, share
        (result,) = (
            r for r in summary["results"] if (r["group"], r["driver"], r["share"]) == wanted
        )
        return result

    return read
