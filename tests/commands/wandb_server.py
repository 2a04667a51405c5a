"""A stand-in for a W&B server, on loopback. It answers just enough for `wandb sync`, and keeps what it is sent."""

import gzip
import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        request = json.loads(self._body())
        if self.path.endswith("/file_stream"):
            if chunk := request.get("files", {}).get("wandb-history.jsonl"):
                self.server.history[chunk["offset"] :] = map(json.loads, chunk["content"])
            return self._answer({})
        operation = re.search(r"(?:query|mutation) (\w+)", request["query"])[1]
        return self._answer({"data": getattr(self, operation, lambda _: {})(request.get("variables"))})

    def do_PUT(self):
        self.server.files[self.path.removeprefix("/files/")] = self._body()
        self._answer({})

    def UpsertBucket(self, given):
        self.server.runs.add(given["name"])
        project = {"id": "p", "name": "project", "entity": {"id": "e", "name": "user"}}
        return {"upsertBucket": {"bucket": {"id": "r", "name": given["name"], "project": project}}}

    def RunResumeStatus(self, given):
        history = self.server.history
        run = {"id": "r", "name": given["name"], "config": "{}", "summaryMetrics": "{}", "wandbConfig": '{"t": 1}'}
        run |= {"historyLineCount": len(history), "historyTail": json.dumps([json.dumps(row) for row in history[-1:]])}
        run |= {"eventsLineCount": 0, "logLineCount": 0, "eventsTail": "[]"}
        return {"model": {"bucket": run if given["name"] in self.server.runs else None}}

    def CreateRunFiles(self, given):
        files = [{"name": name, "uploadUrl": f"{self.server.url}/files/{name}"} for name in given["files"]]
        return {"createRunFiles": {"runID": "r", "uploadHeaders": [], "files": files}}

    def _body(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        return gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body

    def _answer(self, content):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(content).encode())

    def log_message(self, *_):
        pass


@contextmanager
def wandb_server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.runs, server.history, server.files = set(), [], {}
        threading.Thread(target=server.serve_forever, args=[0.005], daemon=True).start()
        yield server
        server.shutdown()
