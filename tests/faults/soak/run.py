"""One run of the soak: its processes, its clients, its faults and its audits."""

from collections import Counter
from contextlib import ExitStack, closing
from random import Random

import grpc

from posfee_engine.maintenance.verify import verify
from posfee_engine.store.journal import Journal
from tests.faults.soak.clients import UNANSWERED, Client, Follower
from tests.faults.soak.faults import FAULTS, Faults, seconds_to_slot
from tests.faults.soak.history import History
from tests.faults.soak.workload import opening
from tests.model.comparison import assert_same_books, assert_same_schemes
from tests.support.processes import PASSWORD, GatewayProcess, RedisProcess
from tests.support.proxy import Proxy
from tests.support.rig import ANY_PORT, eventually
from tests.support.wrong_clock import WrongClock

LEDGER = "soak"
_GATEWAYS, _CLIENTS = 2, 4
_FAULTS_PER_AUDIT = 20


class Soak(ExitStack):
    def __init__(self, folder, seed):
        super().__init__()
        self.folder, self.seed = folder, seed
        self.history, self.struck = History(), Counter()
        # Each gateway reaches Redis through a proxy of its own.
        self.proxies, self.clocks, self.workers = {}, {}, []

    def run(self, faults, report=lambda line: None):
        """Raises AssertionError at the first thing that is lost, doubled or wrong."""
        self._start()
        random = Random(self.seed)
        striker = Faults(self, random)
        # Every kind comes once before any comes twice.
        plan = random.sample(list(FAULTS), len(FAULTS))
        plan += random.choices(list(FAULTS), list(FAULTS.values()), k=faults)
        planned = iter(plan)
        for count in range(1, faults + 1):
            name = "kill_gateway_at_a_slot" if seconds_to_slot() < 2 else next(planned)
            self.struck[name] += 1
            striker.strike(name)
            self.await_writes(3)
            self.history.check(self.follower.sequence)
            if count % _FAULTS_PER_AUDIT == 0 or count == faults:
                self._audit()
                counts = ", ".join(
                    f"{n:,} {what}" for what, n in sorted(self.history.counts.items())
                )
                report(f"{count:,} faults, {self.history.checked:,} records; writes: {counts}")
        # In a short run, faults may have cut off every try at archiving so far.
        self.wait_until(self._has_archived)
        with closing(Journal(self.redis.url, LEDGER)) as journal:
            self.verified = verify(journal)
        report(f"verified, with {self.verified.archive_segments} segments in the archive")

    def wait_until(self, condition):
        def holds():
            for worker in self.workers:
                if worker.failure:
                    raise AssertionError(f"{worker.name}: {worker.failure}") from worker.failure
            return condition()

        eventually(holds)

    def await_writes(self, count):
        target = self.history.counts["acknowledged"] + count
        self.wait_until(lambda: self.history.counts["acknowledged"] >= target)

    def _start(self):
        self.redis = self.enter_context(RedisProcess(self.folder / "redis"))
        (self.folder / "redis-password").write_text(PASSWORD)
        for number in range(_GATEWAYS):
            proxy = self.enter_context(Proxy(self.redis.port))
            clock = WrongClock(self.folder / f"clock-{number}")
            gateway = GatewayProcess(
                self.folder / f"gateway-{number}",
                clock.prefix,
                redis_url=f"redis://posfee@{proxy.address}",
                redis_password_file=self.folder / "redis-password",
                ledger=LEDGER,
                witness_file="witness",
                archive_dir=self.folder / "archive",
                retain_records=1_000,
                metrics_listen=ANY_PORT,
            )
            self.enter_context(gateway)
            self.proxies[gateway], self.clocks[gateway] = proxy, clock
        self.gateways = list(self.proxies)
        self.gateways[0].venue.RegisterConsumer(consumer_id="audit")
        shared = self.seed, self.gateways, self.history
        self.follower = Follower("follower", *shared)
        self.clients = [Client(f"client-{number}", *shared) for number in range(_CLIENTS)]
        self._employ(self.follower)
        for method, fields in opening():
            workload = self.clients[0].workload()
            self.clients[0].send(workload.id, *workload.write(method, fields))
            self._catch_up()
        for client in self.clients:
            self._employ(client)

    def _employ(self, worker):
        self.workers.append(worker)
        self.callback(worker.stopping.set)
        worker.start()

    def _has_archived(self):
        try:
            return self.gateways[0].venue.GetStorageStatus().archived_through > 0
        except grpc.RpcError as error:
            assert error.code() in UNANSWERED, f"{error.code().name}: {error.details()}"
            return False

    def _catch_up(self):
        self.wait_until(lambda: self.follower.sequence >= self.history.known)
        self.history.check(self.follower.sequence)

    def _audit(self):
        """With the clients stopped, everything that can be asked must agree."""
        for client in self.clients:
            client.allowed = False
        self.wait_until(lambda: not any(client.busy.locked() for client in self.clients))
        self.wait_until(self._compared)
        self._assert_no_gateway_complained()
        for client in self.clients:
            client.allowed = True

    def _compared(self):
        """False if a try that its client gave up on has committed meanwhile."""
        venue = self.gateways[0].venue
        try:
            sequence = venue.GetStateOfWorld().sequence
            assert sequence >= self.history.known, "acknowledged records are gone"
            self.history.learn(sequence)
            self._catch_up()
            try:
                self._compare()
            except AssertionError:
                if venue.GetStateOfWorld().sequence == sequence:
                    raise
                return False
        except grpc.RpcError as error:
            assert error.code() in UNANSWERED, f"{error.code().name}: {error.details()}"
            return False
        return True

    def _compare(self):
        history, followed = self.history, list(self.follower.records)
        assert history.checked == self.follower.sequence
        history.assert_nothing_is_missing()
        for gateway in self.gateways:
            assert_same_books(gateway.venue, history.model)
            assert_same_schemes(gateway.venue, history.model)
            stored = gateway.venue.records(after_sequence=history.checked - len(followed))
            assert stored == followed, "the follower saw other records than are stored"
        del self.follower.records[: len(followed)]
        # What has been compared may be archived, which then happens under the faults to come.
        self.gateways[0].venue.AcknowledgeRecords(consumer_id="audit", sequence=history.checked)

    def _assert_no_gateway_complained(self):
        for gateway in self.gateways:
            lines = gateway.log.splitlines()
            crashes = [line for line in lines if "Traceback" in line or '"critical"' in line]
            assert not crashes, crashes[0]
