"""A mock server for IBM's service on loopback, which the real client talks to over HTTP."""

import base64
import json
import re
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlparse

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import QuantumProgramResultModel
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider.executor.broadcast_sample import broadcast_sample
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

from support.machine import Machine

TOKEN = "mock-api-token-0123456789"
CRN = "crn:v1:bluemix:public:quantum-computing:us-east:a/0:0::"
OTHER_CRN = "crn:v1:bluemix:public:quantum-computing:us-east:a/0:1::"
DEVICE = "ibm_manila"
UNITS_PER_SECOND = {"job": 0.0371, "session": 0.0523}  # invented, and unknown to the product
UNITS_PER_JOB = 0.013


@cache
def _simulator():
    return AerSimulator()


def _bits_by_register(result, circuit):
    """Each register's bits (shots, size), by name. The order is reversed, as the service guarantees none."""
    outcomes, shots = np.unique(result.data()["memory"], return_inverse=True)
    distinct = [[int(outcome, 16) >> place & 1 for place in range(circuit.num_clbits)] for outcome in outcomes]
    bits = np.array(distinct, dtype=bool)[shots]
    return {
        register.name: bits[:, [circuit.find_bit(bit).index for bit in register]]
        for register in reversed(circuit.cregs)
    }


_samples = {}  # of static circuits. Many tests send the same ones, with the same seeds.


def _simulate(gates, registers, shots, seed):
    qubits = list(dict.fromkeys(qubit for gate in gates for qubit in gate.qubits))
    circuit = QuantumCircuit(qubits, *registers)
    for gate in gates:
        circuit._append(gate)
    result = _simulator().run(circuit, shots=shots, seed_simulator=seed, memory=True).result()
    return _bits_by_register(result, circuit)


def _sample_registers(circuit, shots, seed):
    """Sample a circuit without noise, on only the qubits that it uses."""
    gates = [gate for gate in circuit.data if gate.name not in ("barrier", "delay")]
    if circuit.has_control_flow_op():
        return _simulate(gates, circuit.cregs, shots, seed)
    listing = tuple((gate.name, gate.qubits, gate.clbits, tuple(gate.params)) for gate in gates)
    key = (listing, tuple(circuit.cregs), shots, seed)
    if key not in _samples:
        _samples[key] = _simulate(gates, circuit.cregs, shots, seed)
    return _samples[key]


def sampler_of(device):
    """A function like ``_sample_registers`` that runs on a simulated chip, as its first job."""

    def sample(circuit, shots, seed):
        device.jobs = 0
        result = device.run(circuit, shots=shots, seed_simulator=seed, memory=True).result()
        return _bits_by_register(result, circuit)

    return sample


def detuned_sampler(hertz, dt):
    """A function like ``_sample_registers``, for a device whose only error is one detuning during delays."""

    def sample(circuit, shots, seed):
        played = circuit.copy_empty_like()
        for instruction in circuit.data:
            played._append(instruction)
            if instruction.name == "delay":
                played.rz(2 * np.pi * hertz * dt * instruction.params[0], instruction.qubits)
        return _sample_registers(played, shots, seed)

    return sample


def random_bits(circuit, shots, seed):
    draw = np.random.default_rng(seed).random
    return {register.name: draw((shots, len(register))) < 0.5 for register in circuit.cregs}


def _step_of(job):
    """The step that a run's job has in its second tag, or 0 for any other job."""
    found = re.fullmatch(r"qfd-\w+-(-?\d+)-\d+", "".join(job["tags"][1:2]))
    return int(found[1]) if found else 0


def _decode(body):
    converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[body["params"]["schema_version"]]
    program, _ = converter.decoder(converter.model.model_validate(body["params"]))
    return program


def _result(program, step, seed, sample):
    """A job's result."""
    data = []
    for index, item in enumerate(program.items):
        sequence = np.random.SeedSequence([step % 2**32, index, seed])
        seeds = sequence.generate_state(max(item.size(), 64)).tolist()
        if hasattr(item, "samplex"):
            random = np.random.default_rng(seeds[0])
            arrays = broadcast_sample(item.samplex.finalize(), item.samplex_arguments, item.shape, random)
            values = arrays.pop("parameter_values")
        else:
            arrays = {}
            values = item.circuit_arguments
        rows = np.reshape(values, (item.size(), item.circuit.num_parameters))
        samples = [
            sample(item.circuit.assign_parameters(row), program.shots, own)
            for row, own in zip(rows, seeds, strict=False)
        ]
        for name in samples[0]:
            arrays[name] = np.reshape([registers[name] for registers in samples], (*item.shape, program.shots, -1))
        data.append({"results": {n: CompressedTensorModel.from_numpy(a) for n, a in arrays.items()}, "metadata": {}})
    return QuantumProgramResultModel(
        data=data,
        metadata={"chunk_timing": []},
        passthrough_data=program.passthrough_data,
        semantic_role=program._semantic_role,
    ).model_dump_json()


class MockServer:
    """``faults`` maps the index of a job POST, from 0, to the failure to inject.

    A job runs at once, without noise. A session is billed for its jobs, ``overhead`` seconds per job, and any time
    given to ``idle``. Resource units have a rate for jobs, another for sessions, and a fixed part per job.
    """

    def __init__(self):
        self.machine = Machine("manila")
        self.instances = {CRN: "lab"}
        self.faults = {}
        self.jobs = {}
        self.sessions = {}
        self.post_times = []
        self.usage_pending = False
        self.quota_spent = False
        self.open_plan = False
        self.offers_dry_runs = False  # as on the Flex, Premium and On-Prem plans, each device has a mock counterpart
        self.dry_runs = {}  # they are free, and not among ``jobs`` or ``post_times``
        self.dry_run_fault = None  # "refused", "502", "failed" or "queued"
        self.requests = []  # the method and path of each
        self.seed = 0  # of the sampled shots and twirls
        self.sample = _sample_registers  # a device with no noise
        self.cost = None  # a fixed cost for every job, in place of the formula
        self.surcharge = 1.0  # a factor on the formula
        self.longest_job = 3 * 3600
        self.stops_late = False  # if true, a job runs to its end whatever its time limit
        self.usage_reads_zero = False  # jobs and sessions report zero usage, marked as complete
        self.fields = "both"  # of usage: "old", "new", "both" or "none"
        self.metrics = "named"  # in the new fields: "named", "single", "opaque" (no id says QPU) or "none"
        self.late_usage = False  # a job's usage is null at the first reading, and half of it at the second
        self.open_usage_is_null = False  # a session reports its usage only once it is closed
        self.overhead = 1.0
        self.queue_seconds = 0  # a session's first job waits so long, by a clock that jumps
        self.time_skipped = 0
        self.busier = []  # further machines, whose queues are longer
        self.device_retired = False
        self.device_class = "production"
        self.unauthorised = set()  # instances that answer 401
        self.closing_fails = False
        self.session_refusals = []  # the statuses with which the next openings fail
        self.sessions_linger = False  # a closed session stays pending_closed
        self.token_lifetime = 3600
        self.token_hangs = False
        self.token_requests = 0
        self.hidden_listings = 0  # this many searches find nothing, as if the listing lagged
        self.overcount = 0  # added to the count that a job listing reports
        self.released = threading.Event()
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), type("Handler", (_Handler,), {"service": self}))
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=(0.02,), daemon=True).start()

    def environment(self):
        return {
            "QISKIT_IBM_TOKEN": TOKEN,
            "QISKIT_IBM_INSTANCE": CRN,
            "QISKIT_IBM_URL": f"{self.url}/experimental",  # the client uses such a URL as it stands
            "USAGE_DATA_OPT_OUT": "True",  # or the client inspects the whole call stack for every request
            "NO_PROXY": "127.0.0.1",  # or it searches the environment for a proxy, twice for every request
            "IAM_URL": self.url,
            "GLOBAL_SEARCH_URL": f"{self.url}/search",
            "GLOBAL_CATALOG_URL": f"{self.url}/catalog",
            "IBM_CREDENTIALS_FILE": "/dev/null",
        }

    def serve(self, snapshot):
        """Switch to another of the shipped devices, and return its name."""
        self.machine = Machine(snapshot)
        return self.machine.name

    def idle(self, seconds):
        for session in self.sessions.values():
            session["idle"] += seconds * (session["state"] == "active")

    def may_hang(self):
        """Whether a request is to be left without a response."""
        return self.token_hangs or not {"hung post", "hung read"}.isdisjoint(self.faults.values())

    def stop(self):
        self.released.set()
        self.server.shutdown()
        self.server.server_close()

    def paid_steps(self):
        """The step of each job that ran."""
        return [_step_of(job) for job in self.jobs.values() if job["status"] == "Completed"]

    def _jobs_in(self, session):
        return [
            job for job in self.jobs.values() if job.get("session_id") == session["id"] and job["status"] != "Queued"
        ]

    def _elapsed(self, session):
        return sum(job["cost"] + self.overhead for job in self._jobs_in(session)) + session["idle"]

    def _workloads(self):
        """The kind, seconds and number of jobs of everything that is billed."""
        sessions = {name: each for name, each in self.sessions.items() if each["mode"] == "dedicated"}
        jobs = [job for job in self.jobs.values() if job.get("session_id") not in sessions]
        return [("session", self._elapsed(each), len(self._jobs_in(each))) for each in sessions.values()] + [
            ("job", job["cost"], job["cost"] > 0) for job in jobs if job["status"] != "Cancelled"
        ]

    def _usage(self, kind, seconds, jobs):
        """The new fields of a workload's usage."""
        timed, fixed = UNITS_PER_SECOND[kind] * seconds, UNITS_PER_JOB * jobs
        details = {
            "named": [("submissions", jobs, fixed), ("QPU_TIME", seconds, timed), ("classical", 7 * seconds, 0)],
            "opaque": [("m1", jobs, fixed), ("m2", seconds, timed)],
            "single": [("m2", seconds, timed + fixed)],
            "none": [],
        }[self.metrics]
        entries = [{"value": u, "unit": "resource_units", "metric": {"id": n, "value": v}} for n, v, u in details]
        usage = {"value": timed + fixed, "unit": "resource_units", "details": entries}
        return usage if self.fields in ("new", "both") else {}

    def _job_usage(self, job):
        job["readings"] = job.get("readings", 0) + 1
        share = min(job["readings"] - 1, 2) / 2 if self.late_usage else 1
        if self.fields == "none" or not share:
            return None
        seconds = job["cost"] * share * (not self.usage_reads_zero)
        usage = self._usage("job", seconds, seconds > 0)
        usage["status"] = "pending" if self.usage_pending or share < 1 else "complete"
        return usage | ({} if self.fields == "new" else {"qpu_charge_time_seconds": seconds})

    def _session_usage(self, session):
        jobs, elapsed, closed = self._jobs_in(session), self._elapsed(session), session["state"] == "closed"
        found = {}
        if jobs:
            times = {"started_at": 0, "last_job_completed": elapsed} | ({"closed_at": elapsed} if closed else {})
            found = {key: datetime.fromtimestamp(1e9 + each, UTC).isoformat() for key, each in times.items()}
        if self.fields == "none" or (self.open_usage_is_null and not closed):
            return found | {"elapsed_time": None, "usage": None}
        seconds, count = (0, 0) if self.usage_reads_zero else (elapsed, len(jobs))
        found["usage"] = self._usage("session", seconds, count) or None
        return found | ({} if self.fields == "new" else {"elapsed_time": seconds})

    def billed(self):
        return sum(seconds for _, seconds, _ in self._workloads())

    def billed_units(self):
        return sum(UNITS_PER_SECOND[kind] * time + UNITS_PER_JOB * jobs for kind, time, jobs in self._workloads())

    def _listing(self, include_mocks):
        machines = [] if self.device_class == "mock" and not include_mocks else self._machines().values()
        listing = [
            {"name": machine.name, "qubits": machine.configuration["n_qubits"], "queue_length": 7 + place}
            | {"status": {"name": "online"}, "class": self.device_class}
            for place, machine in enumerate(machines)
        ]
        if self.offers_dry_runs and include_mocks:
            listing += [entry | {"name": entry["name"].replace("ibm_", "mock_"), "class": "mock"} for entry in listing]
        return listing

    def _machines(self):
        machines = self.busier if self.device_retired else [self.machine, *self.busier]
        return {machine.name: machine for machine in machines}

    def _mocked_machine(self, name):
        """The machine for which the mock device of that name takes dry runs, or None."""
        if self.offers_dry_runs and name.startswith("mock_"):
            return self._machines().get(name.replace("mock_", "ibm_"))
        return None

    def _cost(self, machine, program, body):
        return self.cost or self.surcharge * machine.bill(program, body.get("calibration_id"))

    def submit_dry_run(self, body, machine):
        """It is validated and priced like the job itself. It cannot be in a session, and its results are random."""
        fault = self.dry_run_fault
        if fault == "502":
            return 502, {}
        if fault == "refused" or self.sessions.get(body.get("session_id"), {}).get("mode") == "dedicated":
            return 403, {"errors": [{"message": "Not allowed on a mock device."}]}
        program = _decode(body)
        name = f"dry{len(self.dry_runs)}"
        status = {"failed": "Failed", "queued": "Queued"}.get(fault, "Completed")
        facts = {"id": name, "status": status, "cost": self._cost(machine, program, body), "program": program}
        self.dry_runs[name] = body | facts | {"fault": None, "waits": 0, "ran_at": datetime.now(UTC)}
        return 200, {"id": name, "backend": body["backend"]}

    def submit(self, body):
        if machine := self._mocked_machine(body["backend"]):
            return self.submit_dry_run(body, machine)
        fault = self.faults.get(len(self.post_times))
        self.post_times.append(time.time())
        session = self.sessions.get(body.get("session_id"))
        if fault == "close session":
            session["state"] = "closed"
        if session and (session["state"] != "active" or self._elapsed(session) >= session.get("max_ttl", np.inf)):
            return 409, {"errors": [{"code": 1217, "message": "Session has been closed."}]}
        refusals = {"429": 429, "502 before": 502, "401": 401}
        if fault in refusals:
            return refusals[fault], {"errors": [{"message": f"refused for apikey {TOKEN}"}]}
        if (machine := self._machines().get(body["backend"])) is None:
            return 404, {"errors": [{"message": "No such device."}]}
        body.setdefault("tags", ["untagged"])  # a user's own job
        program = _decode(body)
        limit, name = body.get("cost") or self.longest_job, f"job{len(self.jobs)}"
        limit = np.inf if self.stops_late else limit
        cost = self._cost(machine, program, body)
        if machine.uses_retired(program):
            fault, cost = "failed", 0.0
        status = {"failed": "Failed", "cancelled": "Cancelled", "queued": "Queued"}.get(fault, "Completed")
        self.jobs[name] = body | {
            "id": name,
            "status": "Overran" if cost > limit else status,
            "limit": body.get("cost"),
            "cost": min(cost, limit),
            "program": program,
            "fault": fault,
            "ran_at": datetime.now(UTC),
            "waits": self.queue_seconds if session and not self._jobs_in(session) else 0,
        }
        if fault == "hung post":
            self.released.wait(30)
        return {"502 after": (502, {}), "dropped": None}.get(fault, (200, {"id": name, "backend": machine.name}))

    def _job_document(self, job):
        state = {"status": job["status"], "reason": "the fridge warmed up" if job["status"] == "Failed" else None}
        if job["waits"]:
            self.time_skipped, job["waits"], state = self.time_skipped + job["waits"], 0, {"status": "Queued"}
        if job["status"] == "Overran":
            state = {"status": "Cancelled", "reason": "RAN TOO LONG", "reason_code": 1305}
        return {
            "id": job["id"],
            "backend": job["backend"],
            "state": state,
            "tags": job["tags"],
            "program": {"id": "executor"},
        }

    def handle_job(self, job, part):
        if part == "/cancel":
            job["status"] = "Cancelled"
        if part == "/metrics":
            return 200, {"usage": self._job_usage(job), "timestamps": {"running": str(job.get("ran_at"))}}
        if part != "/results":
            return 200, self._job_document(job)
        if job["fault"] == "expired":
            return 404, {"errors": [{"message": "No results."}]}
        if job["fault"] == "hung read":
            job["fault"] = None
            self.released.wait(30)
        if job["status"] != "Completed" or job["fault"] == "empty":
            return 200, ""
        if job["id"] in self.dry_runs:
            return 200, _result(job["program"], 0, self.seed, random_bits)
        return 200, _result(job["program"], _step_of(job), self.seed, self.sample)

    def handle_session(self, method, name, body):
        if method == "POST":
            if self.open_plan and body["mode"] == "dedicated":
                return 400, {"errors": [{"code": 1352, "message": "Sessions are not available on the open plan."}]}
            if self.session_refusals:
                return self.session_refusals.pop(0), {"errors": [{"message": "Not at the moment."}]}
            name = f"session{len(self.sessions)}"
            self.sessions[name] = body | {"id": name, "state": "active", "backend_name": body["backend"], "idle": 0}
        if (session := self.sessions.get(name)) is None:
            return 404, {"errors": [{"message": "No such session."}]}
        if method in ("PATCH", "DELETE") and self.closing_fails:
            return 403, {"errors": [{"message": "Not at the moment."}]}
        if method in ("PATCH", "DELETE") or session["state"] == "pending_closed":
            session["state"] = "pending_closed" if self.sessions_linger else "closed"
        return 200, session | self._session_usage(session) | {"accepting_jobs": session["state"] == "active"}

    def handle_account(self, path, raw):
        if path == "/identity/token":
            self.token_requests += 1
            if self.token_hangs:
                self.released.wait(120)
            if TOKEN not in raw:
                return 400, {"errorMessage": "Provided API key could not be found."}
            claims = {"iat": int(time.time()), "exp": int(time.time()) + self.token_lifetime}
            parts = [
                base64.urlsafe_b64encode(json.dumps(each).encode()).decode().rstrip("=")
                for each in ({"alg": "none"}, claims)
            ]
            return 200, {"access_token": ".".join([*parts, "AAAA"]), "refresh_token": "r", "expires_in": 3600}
        if path.startswith("/search"):
            common = {"service_plan_unique_id": "plan", "doc": {"extensions": {"a": 1}}, "tags": []}
            return 200, {"items": [common | {"crn": crn, "name": name} for crn, name in self.instances.items()]}
        return 200, {"overview_ui": {"en": {"display_name": "open"}}, "metadata": {"pricing": {"type": "free"}}}

    def handle_device(self, path, query):
        _, _, name, part = path.split("/")
        machine = self._machines().get(name) or self._mocked_machine(name)
        (calibration_id,) = query.get("calibration_id", [None])
        if machine is None or calibration_id not in (None, *machine.alternatives):
            return 404, {"errors": [{"message": "No such device."}]}
        if part == "configuration":
            return 200, machine.configuration | {"backend_name": name}
        before = datetime.fromisoformat(query["updated_before"][0]) if "updated_before" in query else None
        return 200, machine.published(calibration_id, before)

    def answer(self, method, url, raw, instance):
        path, query = url.path.removeprefix("/experimental"), parse_qs(url.query)
        self.requests.append((method, path))
        if path == url.path:
            return self.handle_account(path, raw)
        if path == "/backends":
            return 200, {"devices": self._listing("include_mocks" in query)}
        if path.endswith("/status"):
            return 200, {"state": True, "status": "active", "length_queue": 7, "backend_version": "1.0.0"}
        if path.startswith("/backends/"):
            return self.handle_device(path, query)
        if path == "/instances/usage":
            limits = {"usage_limit_ru": 22.3} if self.fields == "new" else {"usage_limit_seconds": 600}
            return 200, {"usage_limit_reached": self.quota_spent} | limits
        if path.startswith("/sessions"):
            return self.handle_session(method, [*path.split("/"), None][2], json.loads(raw or "{}"))
        if path == "/jobs" and method == "POST":
            return self.submit(json.loads(raw) | {"instance": instance, "bytes": len(raw)})
        if instance in self.unauthorised:
            return 401, {"errors": [{"message": "Not authorized."}]}
        jobs = {
            name: job
            for name, job in (self.jobs | self.dry_runs).items()
            if job["instance"] == instance and job["fault"] != "deleted"
        }
        if path == "/jobs":
            self.hidden_listings -= 1
            found = [
                job for job in jobs.values() if set(query["tags"]) <= set(job["tags"]) and self.hidden_listings < 0
            ]
            return 200, {"jobs": [self._job_document(job) for job in found], "count": len(found) + self.overcount}
        name, part = re.fullmatch(r"/jobs/(\w+)(.*)", path).groups()
        return self.handle_job(jobs[name], part) if name in jobs else (404, {"errors": [{"message": "No such job."}]})


class _Handler(BaseHTTPRequestHandler):
    def _handle(self):
        raw = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        answer = self.service.answer(self.command, urlparse(self.path), raw, self.headers.get("Service-CRN"))
        if answer is None:
            return  # the connection closes with no answer
        status, body = answer
        data = (body if isinstance(body, str) else json.dumps(body)).encode()
        with suppress(ConnectionError):
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(data)))
            self.send_header("Retry-After", "0")
            self.end_headers()
            self.wfile.write(data)

    do_GET = do_POST = do_PATCH = do_DELETE = _handle

    def log_message(self, *arguments):
        pass
