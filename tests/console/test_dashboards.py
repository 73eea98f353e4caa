"""The files in deploy/ for Prometheus, Grafana and Telegraf. Only Prometheus is run."""

import json
import re
import shutil
import subprocess
import time
import tomllib
from fnmatch import fnmatch
from pathlib import Path

import httpx
import msgspec
import pytest

from eegd.telemetry.schemas import schemas
from hil.servers import free_port, wait_for
from tests.console import devices as say
from tests.console.bedside import told
from tests.console.servers import BEARER, TOKEN, Client

DEPLOY = Path(__file__).parents[2] / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana/eegd.json").read_text())


def promtool(*words, **options):
    done = subprocess.run(["promtool", *words], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def prometheus(admin, tmp_path):
    folder = shutil.copytree(DEPLOY / "prometheus", tmp_path / "prometheus")
    (folder / "eegd.token").write_text(TOKEN)
    config, address = folder / "prometheus.yml", f"127.0.0.1:{free_port()}"
    text = config.read_text().replace("127.0.0.1:8080", admin.url.removeprefix("http://"))
    config.write_text(text.replace("15s", "250ms"))
    promtool("check", "config", config)
    flags = [f"--web.listen-address={address}", f"--storage.tsdb.path={folder}/data"]
    command = ["prometheus", f"--config.file={config}", *flags]
    with (
        subprocess.Popen(command, stderr=subprocess.DEVNULL) as process,
        Client(f"http://{address}") as client,
    ):
        yield client
        process.kill()


def test_prometheus_scrapes_alerts_and_answers_every_query_of_grafanas(prometheus, admin, speaker):
    odd = 'a "name" \\ {with} ü'

    def query(expression):
        speaker.say("cot", say.bands())  # Which would otherwise grow stale.
        try:
            answer = prometheus.get("/api/v1/query", params={"query": expression})
        except httpx.TransportError:
            return []
        assert answer.status_code in (200, 503), answer.text
        return answer.is_success and answer.json()["data"]["result"]

    speaker.say(odd, say.status(), say.alarm(name="a\nb"), say.verdict(patient="secret-id"))
    speaker.say("cot", say.status(), say.bands(), say.verdict("t2", outcome="refer"))
    wait_for(lambda: query('eegd_screened_ears_total{device="cot"}'))
    admin.post("/device/site", data={"device": "cot", "site": "North"})
    trend = say.aeeg(seizure_minutes_per_hour=2.0, searched_minutes=50.0)
    speaker.say("cot", say.health(period="p1", under_voltage=False), trend)
    speaker.say("cot", told.seizure(time.time()))
    (alert,) = wait_for(lambda: query('ALERTS{alertname="EegdPhysiologicalAlarm"}'))
    assert (alert["metric"]["device"], alert["metric"]["name"]) == (odd, "a\nb")
    for panel in DASHBOARD["panels"]:
        for target in panel["targets"]:
            filled = target["expr"].replace("$device", "cot").replace("$__rate_interval", "1m")
            wait_for(lambda filled=filled: query(filled), what=filled)
    metric, label = re.findall(r"\w+", DASHBOARD["templating"]["list"][1]["query"])[1:]
    values = prometheus.get(f"/api/v1/label/{label}/values", params={"match[]": metric})
    assert values.json()["data"] == [odd, "cot"]

    text = admin.get("/metrics", headers=BEARER).text
    promtool("check", "metrics", input=text)
    assert "secret" not in text
    used = set(re.findall(r"eegd_\w+", (DEPLOY / "prometheus/eegd.rules.yml").read_text()))
    assert used <= set(re.findall(r"^# TYPE (eegd_\w+)", text, re.MULTILINE))


def test_each_alert_rule_fires_when_it_should():
    cases = Path(__file__).with_name("alerts.yml")
    assert "SUCCESS" in promtool("test", "rules", cases)
    names = re.findall(r"alert: (\w+)", (DEPLOY / "prometheus/eegd.rules.yml").read_text())
    assert [name for name in names if name not in cases.read_text()] == []


def test_telegraf_reads_fields_that_exist_and_no_patients_id():
    config = tomllib.loads((DEPLOY / "telegraf/eegd.conf").read_text())
    (consumer,), fields = config["inputs"]["mqtt_consumer"], set()
    allowed = (DEPLOY / "mosquitto/eegd.acl").read_text().partition("user dashboard")[2]
    for topic in consumer["topics"]:
        own = schemas()[topic.rpartition("/")[2]]["properties"]
        assert own[consumer["json_time_key"]]["type"] == "number"
        assert f"topic read {topic}" in allowed
        fields |= own.keys()
    assert "patient" not in fields
    assert fields >= {name.partition("_*")[0] for name in consumer["json_string_fields"]}


def test_telegraf_keeps_every_word_of_a_trend_and_of_each_trace():
    def words(value, name=""):
        """Named as Telegraf's JSON parser flattens them."""
        if isinstance(value, dict):
            for key, own in value.items():
                yield from words(own, f"{name}_{key}".lstrip("_"))
        elif isinstance(value, str | bool):
            yield name

    config = tomllib.loads((DEPLOY / "telegraf/eegd.conf").read_text())
    kept = config["inputs"]["mqtt_consumer"][0]["json_string_fields"]
    trend = msgspec.to_builtins(say.aeeg(rhythm="machine", cycling="absent"))
    trend["traces"]["C3-P3"] |= {"rhythm": "machine", "cycling": "absent"}
    names = [*words(trend), *words(msgspec.to_builtins(say.bands()))]
    assert {"background", "scale", "traces_C3-P3_background"} < set(names)
    assert [name for name in names if not any(fnmatch(name, each) for each in kept)] == []
