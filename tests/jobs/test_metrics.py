import json
import shutil
import socket
import subprocess
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest

from tests.support.processes import STAND_IN, free_port, running, wait_until

CONFIGURATION = """
global: {{scrape_interval: 1s, scrape_timeout: 1s}}
scrape_configs: [{{job_name: rehear, static_configs: [{{targets: ["127.0.0.1:{port}"]}}]}}]
"""


@pytest.mark.skipif(not shutil.which("prometheus"), reason="needs Debian's prometheus")
def test_prometheus_scrapes_a_short_job_and_gets_its_last_values(archive, dest, tmp_path):
    for name, text in {"a.wav": "one two three", "b.wav": "", "c.wav": "!corrupt"}.items():
        archive.put(name, text)
    job_port, web = free_port(), f"127.0.0.1:{free_port()}"
    (tmp_path / "prometheus.yml").write_text(CONFIGURATION.format(port=job_port))

    def latest(series):
        query = urlencode({"query": f"last_over_time({series}[10m])"})
        with urlopen(f"http://{web}/api/v1/query?{query}") as answer:
            return [float(sample["value"][1]) for sample in json.load(answer)["data"]["result"]]

    server = [
        "prometheus",
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        f"--web.listen-address={web}",
    ]
    job = [*STAND_IN, "transcribe", archive.folder, "--out", dest, "--metrics-port", job_port]
    with running(server, cwd=tmp_path, stderr=subprocess.DEVNULL):
        with running([*job, "--metrics-linger", "1h"]) as driver:
            assert driver.wait() == 3
        wait_until(lambda: latest("rehear_last_success_timestamp_seconds"), 60)
        expected = {
            'rehear_recordings_total{status="ok"}': 1,
            'rehear_recordings_total{status="no_speech"}': 1,
            'rehear_recordings_total{status="failed"}': 1,
            "rehear_recordings_pending": 0,
            "rehear_audio_seconds_total": 3,
            'rehear_stage_seconds{stage="decode"}': 0.02,
            "rehear_second_pass_segments_total": 0,
            'rehear_word_confidence_bucket{le="0.8"}': 0,
            'rehear_word_confidence_bucket{le="0.9"}': 3,
            "rehear_word_confidence_sum": 2.7,
            'rehear_shards{state="done"}': 1,
            'rehear_shards{state="running"}': 0,
            "rehear_actor_restarts_total": 0,
        }
        assert {series: latest(series)[0] for series in expected} == pytest.approx(expected)


def test_a_port_in_use_is_named(archive, transcribe):
    archive.put("a.wav", "word")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = transcribe("--metrics-port", taken.getsockname()[1])
    assert (done.status, "cannot serve metrics" in done.err) == (1, True)
