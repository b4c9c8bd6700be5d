from contextlib import ExitStack
from functools import partial

import pytest

from service.forked import QuicklyServed, run
from service.rig import Mosquitto, Peer, make_certificates


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack.callback


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    make_certificates(folder)
    return folder


@pytest.fixture
def mosquitto(tmp_path, certificates, cleanup):
    def make(**options):
        broker = Mosquitto(tmp_path, certificates, **options)
        cleanup(broker.kill)
        return broker

    return make


@pytest.fixture
def broker(mosquitto):
    broker = mosquitto()
    broker.start()
    return broker


@pytest.fixture
def peer(broker, cleanup):
    def make(*arguments):
        peer = Peer(broker, *arguments)
        cleanup(peer.close)
        return peer

    return make


@pytest.fixture
def gridmend(tmp_path):
    return partial(run, tmp_path)


@pytest.fixture
def serve(tmp_path, cleanup):
    def start(url, *flags, folder=tmp_path, **options):
        folder.mkdir(exist_ok=True)
        agent = QuicklyServed(folder, url, *flags, **options)
        cleanup(agent.kill)
        return agent.start()

    return start
