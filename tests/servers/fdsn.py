"""A small FDSN data centre on loopback, built on ObsPy, that serves a simulated network and can misbehave."""

import io
import threading
import time
from fnmatch import fnmatch
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import obspy
import pandas as pd


class DataCentre(ThreadingHTTPServer):
    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.events = pd.read_csv(folder / "events.csv", dtype=str)
        self.stations = (folder / "stations.txt").read_text().splitlines()
        self.traces = obspy.read(str(folder / "archive/*/*/*/*/*"))
        self.max_lines = self.max_events = self.page = self.max_stations = 10**6
        self.newest_first = False
        self.script = []  # statuses, "stall" or "cut", with which to answer the next requests for waveforms
        self.down, self.absent = False, set()
        self.requests, self.open, self.most_open, self.lock = [], 0, 0, threading.Lock()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A client that gave up on a stall is no news."""

    def event(self, query):
        times = pd.to_datetime(self.events["time"]).dt.tz_localize(None)
        rows = self.events[times.between(query.get("starttime", "1900"), query.get("endtime", "2100"))]
        if len(rows) > self.max_events:
            return 400, b"matching events exceeds search limit"
        rows = rows.iloc[:: -1 if self.newest_first else 1].head(self.page)
        header = "#EventID|Time|Latitude|Longitude|Depth/km|Magnitude\n"
        return (200, (header + rows.to_csv(sep="|", header=False, index=False)).encode()) if len(rows) else (204, b"")

    def station(self, query):
        header, *lines = self.stations
        lines = [line for line in lines if line.split("|")[1] in query.get("station", line)]
        too_many = query["level"] == "channel" and len(lines) > self.max_stations
        return (413, b"") if too_many else (200, "\n".join([header, *lines]).encode())

    def dataselect(self, lines):
        if len(lines) > self.max_lines:
            return 413, b""
        found, buffer = obspy.Stream(), io.BytesIO()
        for _, station, _, channel, start, end in map(str.split, lines):
            start, end = obspy.UTCDateTime(start), obspy.UTCDateTime(end)
            for trace in self.traces.select(station=station) if station not in self.absent else ():
                if (
                    fnmatch(trace.stats.channel, channel)
                    and trace.stats.starttime.ns < end.ns
                    and trace.stats.endtime.ns > start.ns
                ):
                    found += trace
        if not found:
            return 204, b""
        found.write(buffer, "MSEED")
        return 200, buffer.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        self.answer(*getattr(self.server, url.path.split("/")[2])(dict(parse_qsl(url.query))))

    def do_POST(self):
        centre, lines = self.server, self.rfile.read(int(self.headers["Content-Length"])).decode().splitlines()
        with centre.lock:
            centre.requests.append((time.monotonic(), lines))
            centre.open += 1
            centre.most_open = max(centre.most_open, centre.open)
            trouble = 503 if centre.down else centre.script.pop(0) if centre.script else None
        time.sleep(1.5 if trouble == "stall" else 0.05)
        status, content = (trouble, b"busy") if isinstance(trouble, int) else centre.dataselect(lines)
        with centre.lock:
            centre.open -= 1
        self.answer(status, content, cut=trouble == "cut")

    def answer(self, status, content, cut=False):
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: len(content) // 8192 * 4096] if cut else content)

    def log_message(self, *_):
        pass
