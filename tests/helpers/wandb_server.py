"""A stand-in for W&B's server, on loopback. It keeps what the real client uploads, and can go down."""

import gzip
import json
import threading
from collections import defaultdict
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

KEY = "k" * 40
ENTITY = "lab"


@dataclass
class StoredRun:
    fields: dict = field(default_factory=dict)  # as upserted: displayName, tags, groupName, sweep, config, ...
    lines: list = field(default_factory=list)
    summary: str = "{}"
    files: dict = field(default_factory=dict)
    exit_code: int | None = None

    @property
    def history(self):
        return [json.loads(line) for line in self.lines]

    @property
    def steps(self):
        return [row["steps"] for row in self.history if "wall_seconds" in row]


class WandbServer(ThreadingHTTPServer):
    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.runs = defaultdict(StoredRun)  # by (project, id)
        self.requests = 0
        self.down = False  # every answer is 503
        self.down_once_a_run_exists = False
        self.stop_pressed = False
        self.sweep_config, self.agent_commands = None, []
        threading.Thread(target=self.serve_forever, kwargs={"poll_interval": 0.05}, daemon=True).start()

    def handle_error(self, *_):
        pass  # clients get killed in mid-request

    def graphql(self, operation, given):
        project = given.get("project") or given.get("projectName")
        place = {"id": "p", "name": project, "entity": {"id": "e", "name": ENTITY}}
        match operation.lower():
            case "upsertbucket":
                key = tuple(given["id"].split("/")) if given.get("id") else (project, given["name"])
                run = self.runs[key]
                run.fields |= {name: value for name, value in given.items() if value is not None}
                self.down |= self.down_once_a_run_exists
                bucket = {"id": "/".join(key), "name": key[1], "project": place | {"name": key[0]}}
                bucket |= {
                    "displayName": run.fields.get("displayName", "bright-1"),
                    "sweepName": run.fields.get("sweep"),
                }
                return {"upsertBucket": {"bucket": bucket | {"historyLineCount": len(run.lines)}}}
            case "runresumestatus":
                run = self.runs.get((project, given["name"]))
                bucket = run and {
                    **{"id": f"{project}/{given['name']}", "name": given["name"], "tags": run.fields.get("tags")},
                    **{"historyLineCount": len(run.lines), "historyTail": json.dumps(run.lines[-1:])},
                    **{"logLineCount": 0, "eventsLineCount": 0, "eventsTail": "[]", "summaryMetrics": run.summary},
                    **{"config": "{}", "wandbConfig": '{"t": {}}'},
                }
                return {"model": place | {"bucket": bucket}}
            case "createrunfiles":
                folder = f"{self.url}/{project}/{given['run']}"
                files = [{"name": name, "uploadUrl": f"{folder}/{name}"} for name in given["files"]]
                return {"createRunFiles": {"runID": given["run"], "uploadHeaders": [], "files": files}}
            case "upsertsweep":
                self.sweep_config = given["config"]
                return {"upsertSweep": {"sweep": {"name": "sweep1", "project": place}, "configValidationWarnings": []}}
            case "sweepwithruns":
                return {"project": {"sweep": {"name": "sweep1", "config": self.sweep_config, "runs": {"edges": []}}}}
            case "createagent":
                return {"createAgent": {"agent": {"id": "agent1"}}}
            case "heartbeat":
                commands, self.agent_commands = self.agent_commands, []
                return {"agentHeartbeat": {"agent": {"id": "agent1"}, "commands": json.dumps(commands)}}
        user = {"id": "u", "entity": ENTITY, "username": "ada", "email": "ada@example.invalid", "flags": "{}"}
        return {"viewer": user | {"teams": {"edges": []}}, "serverInfo": {"features": []}}

    def stream(self, project, name, update):
        run = self.runs[project, name]
        files = update.get("files") or {}
        if chunk := files.get("wandb-history.jsonl"):  # a file: lines go where the offset says
            run.lines[chunk["offset"] : chunk["offset"] + len(chunk["content"])] = chunk["content"]
        if chunk := files.get("wandb-summary.json"):
            run.summary = chunk["content"][-1]
        if update.get("complete"):
            run.exit_code = update["exitcode"]
        return {"exitcode": None, "limits": {}, "stopped": self.stop_pressed}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.requests += 1
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        parts = unquote(self.path).strip("/").split("/")
        if self.server.down:
            return self._answer({}, 503)
        if self.command == "PUT":
            self.server.runs[parts[0], parts[1]].files["/".join(parts[2:])] = body
            return self._answer({})
        request = json.loads(gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body)
        if parts[-1] == "file_stream":
            return self._answer(self.server.stream(*parts[-3:-1], request))
        operation = request.get("operationName") or request["query"].replace("(", " ").replace("{", " ").split()[1]
        self._answer({"data": self.server.graphql(operation, request.get("variables") or {})})

    do_PUT = do_POST

    def _answer(self, content, status=200):
        body = json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
