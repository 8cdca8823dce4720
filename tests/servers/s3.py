"""moto's S3 server, behind a layer that counts bytes and injects faults.

Faults: `errors` and `stalls` are shares of all requests; `deny` refuses every read of a key with that text in it.
"""

import json
import logging
import random
import time
from pathlib import Path

from moto.server import create_backend_app
from werkzeug import Request, Response
from werkzeug.serving import make_server

backend, chance = create_backend_app("s3"), random.Random(0)
faults, served = {}, {"bytes": 0, "faults": 0}


def refusal(status, code):
    served["faults"] += 1
    return Response(f"<Error><Code>{code}</Code><Message>{code}</Message></Error>", status)


def application(environment, start):
    request = Request(environment)
    if request.path == "/_control":
        answer = Response(json.dumps(served))
        faults.clear()
        faults.update(request.json)
        served.update(bytes=0, faults=0)
    elif "deny" in faults and faults["deny"] in request.path and request.method == "GET":
        answer = refusal(403, "AccessDenied")
    elif (draw := chance.random()) < faults.get("errors", 0):
        answer = refusal(*chance.choice([(500, "InternalError"), (503, "SlowDown")]))
    elif draw > 1 - faults.get("stalls", 0):
        time.sleep(3)
        answer = refusal(503, "SlowDown")
    else:
        answer = Response.from_app(backend, environment, buffered=True)
        served["bytes"] += len(answer.data) * (request.method == "GET")
    return answer(environment, start)


logging.getLogger("werkzeug").setLevel(logging.ERROR)
server = make_server("127.0.0.1", 0, application, threaded=True)
Path("port").write_text(str(server.server_port))
server.serve_forever()
