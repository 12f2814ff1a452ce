"""`make fleet-demo`: a real Prometheus and Alertmanager, watching the demo's two boxes.

All three listen on loopback only, and keep their files in a temporary folder.
"""

import contextlib
import json
import queue
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from tests.support.fleet import listening, running, wait_for
from tests.support.shared import REPOSITORY
from vidwatch.tools.demo.rig import free_ports

PROMETHEUS = shutil.which("prometheus")
ALERTMANAGER = shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")
MISSING = (
    None
    if PROMETHEUS and ALERTMANAGER
    else "needs the packages prometheus and prometheus-alertmanager"
)


@contextlib.contextmanager
def pager(deliver):
    """A webhook such as a network centre's, which calls `deliver` with each alert."""

    class Webhook(BaseHTTPRequestHandler):
        def do_POST(self):
            for alert in json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"]:
                deliver(alert)
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Webhook) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


@contextlib.contextmanager
def centre(boxes, deliver):
    """Scrapes twice a second, since the demo's faults are brief. Gives the two servers' ports."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        webhook = stack.enter_context(pager(deliver))
        prometheus, alertmanager = free_ports(0, 0)
        routing = {
            "route": {
                "receiver": "pager",
                "group_by": ["..."],
                "group_wait": "0s",
                "group_interval": "1s",
            },
            "receivers": [{"name": "pager", "webhook_configs": [{"url": webhook}]}],
        }
        scraping = {
            "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"},
            "rule_files": [str(REPOSITORY / "config/fleet/alerts.yml")],
            "alerting": {
                "alertmanagers": [{"static_configs": [{"targets": [f"127.0.0.1:{alertmanager}"]}]}]
            },
            "scrape_configs": [{"job_name": "vidwatch", "static_configs": [{"targets": boxes}]}],
        }
        for program, port, settings, options in (
            # An empty cluster address turns clustering off; it would listen on every interface.
            (
                ALERTMANAGER,
                alertmanager,
                routing,
                ["--cluster.listen-address=", f"--storage.path={folder}/alerts"],
            ),
            (PROMETHEUS, prometheus, scraping, [f"--storage.tsdb.path={folder}/series"]),
        ):
            file = folder / f"{port}.yml"
            file.write_text(json.dumps(settings))
            address = f"127.0.0.1:{port}"
            options += [f"--web.listen-address={address}", f"--web.external-url=http://{address}/"]
            stack.enter_context(
                running([program, f"--config.file={file}", "--log.level=error", *options])
            )
        wait_for(lambda: listening(prometheus) and listening(alertmanager))
        yield prometheus, alertmanager


@contextlib.contextmanager
def demo_with_centre(seconds, deliver, say):
    """Runs the demo, passing its lines to `say`. Gives the process."""
    command = [sys.executable, "-m", "vidwatch", "demo", "--for", str(seconds)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            boxes = []
            while not boxes and (line := demo.stdout.readline()):
                say(line.rstrip())
                boxes = re.findall(r"http://([\d.:]+)/", line)
            with centre(boxes, deliver) as (prometheus, alertmanager):
                say(
                    f"  fleet  Prometheus http://127.0.0.1:{prometheus}/ and Alertmanager http://127.0.0.1:{alertmanager}/"
                )
                threading.Thread(
                    target=lambda: [say(line.rstrip()) for line in demo.stdout], daemon=True
                ).start()
                yield demo
        finally:
            demo.terminate()
            demo.wait()


def main():
    if MISSING:
        sys.exit(f"make fleet-demo {MISSING}")
    lines = queue.SimpleQueue()

    def deliver(alert):
        lines.put(f"{'':9}pager   {alert['status'].upper()} {alert['annotations']['summary']}")

    with (
        contextlib.suppress(KeyboardInterrupt),
        demo_with_centre(sys.argv[1], deliver, lines.put) as demo,
    ):
        while True:
            try:
                print(lines.get(timeout=0.5), flush=True)
            except queue.Empty:
                if demo.poll() is not None:
                    sys.exit(demo.returncode)


if __name__ == "__main__":
    main()
