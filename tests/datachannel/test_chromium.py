"""Chromium against the example server, both in one namespace of their own."""

import json
import signal
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from browser import Browser
from support import Network, build_dir, require, wait_until

CHECKS = Path(__file__).with_name("checks.js").read_text()
URL = "http://127.0.0.1:8080/"
SMALL_URL = "http://127.0.0.1:8081/"
INTERLEAVING = "--force-fieldtrials=WebRTC-DataChannelMessageInterleaving/Enabled/"
ROLES = {"server is DTLS client": "(sdp) => sdp", "server is DTLS server": "asDtlsClient"}
TYPES = [{"ordered": ordered, **limit} for ordered in (True, False)
         for limit in ({}, {"maxRetransmits": 20}, {"maxPacketLifeTime": 60000})]


class Site:
    def __init__(self, network, profile, flags):
        self.program = build_dir() / "webrtc-echo"
        require(self.program.exists(), "the example needs libnice-dev and libsoup-3.0-dev")
        # Chromium offers no candidates without a route. This one leads to an empty host.
        self.host, _ = network.pair()
        self.host.ip("route add default via 10.0.0.2")
        self.server = self.host.spawn(self.program).wait_for(URL)
        self.browser = Browser(self.host, profile, *flags)
        self.visit(URL)

    def visit(self, url):
        self.browser.visit(url)
        self.browser.evaluate(CHECKS)

    def run(self, call, edit_offer="undefined", may_refuse=False):
        """Evaluates a call of checks.js with a fresh `peer`. No channel may close for a fault."""
        before = len(self.server.output)
        result = self.browser.evaluate(f"withPeer(async (peer) => {call}, {edit_offer})")
        for line in self.server.output[before:].splitlines():
            assert b"channel" not in line or may_refuse and line.endswith(b"the peer refused it")
        return result

    def text(self, name):
        return self.browser.evaluate(f"element('{name}').textContent")


def open_site(tmp_path_factory, *flags):
    with Network() as network:
        site = Site(network, tmp_path_factory.mktemp("profile"), flags)
        yield site
        site.server.signal(signal.SIGTERM)
        site.server.check()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    yield from open_site(tmp_path_factory)


@pytest.fixture(scope="module")
def interleaving_site(tmp_path_factory):
    yield from open_site(tmp_path_factory, INTERLEAVING)


def test_the_page_echoes_what_is_typed_as_text(site):
    wait_until(lambda: site.text("state").startswith("Connected"), "the page to connect")
    site.browser.evaluate("element('text').value = '<b>hi</b>'; element('form').requestSubmit()")
    wait_until(lambda: "<b>hi</b>" in site.text("log"), "the echo")
    site.browser.evaluate("element('bulk').click()")
    wait_until(lambda: "16 MiB came back unchanged" in site.text("log"), "the bulk echo", 60)


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("options", TYPES, ids=json.dumps)
def test_every_channel_type_from_each_side(site, role, options):
    result = site.run(f"tryType(peer, {json.dumps(options)})", ROLES[role])
    assert result["echoed"] == 14
    assert result["mirror"] == {"label": "läbel ✓", "protocol": "mirror", "maxRetransmits": None,
                                "maxPacketLifeTime": None, **options}
    assert [id % 2 for id in result["ids"]] == ([1, 0] if role.endswith("client") else [0, 1])


def test_negotiated_channel(site):
    assert site.run("echoEveryKind(peer.negotiated, 256 << 10)") == 7


def test_100_mib_come_back_byte_for_byte(site):
    assert site.run("echoBulk(await openChannel(peer, 'bulk'), 400, 256 << 10)") == 100 << 20


def test_1000_rounds_of_open_send_close_and_reuse(site):
    result = site.run("reuse(peer, 1000, 1)")
    assert result["rounds"] == 1000
    assert result["ids"] <= 4


def test_the_server_reuses_its_ids(site):
    # A page that closes a channel at once can do so before Chromium has acknowledged it.
    assert site.run("reuseServerIds(peer)", may_refuse=True) == 511


def test_interleaving(interleaving_site):
    channels = "await Promise.all([1, 2, 3].map(() => openChannel(peer, 'bulk')))"
    sizes = interleaving_site.run(
        f"Promise.all(({channels}).map((channel) => echoBulk(channel, 8, 256 << 10)))")
    assert sizes == [2 << 20] * 3
    assert interleaving_site.run("reuse(peer, 50, 2)")["rounds"] == 50
    assert b"connected, interleaving" in interleaving_site.server.output


@pytest.mark.parametrize("which", ["site", "interleaving_site"])
def test_five_percent_loss(request, which):
    site = request.getfixturevalue(which)
    site.host.lose(5)
    try:
        size, reused, ordered, unordered = site.run("""Promise.all([
            openChannel(peer, 'bulk').then((channel) => echoBulk(channel, 2, 256 << 10)),
            reuse(peer, 60, 10),
            sendUnreliably(peer, true, 100),
            sendUnreliably(peer, false, 100)])""")
        assert site.host.dropped() > 20
    finally:
        site.host.heal()
    assert size == 512 << 10
    assert reused["rounds"] == 60 and reused["ids"] < 30
    for result in (ordered, unordered):
        assert result["damaged"] == 0
        assert 0 < len(set(result["seen"])) == len(result["seen"]) < 100
    assert ordered["seen"] == sorted(ordered["seen"])


@pytest.mark.parametrize("role", ROLES)
def test_a_wrong_fingerprint_is_refused(site, role):
    before = site.server.output.count(b"does not match")
    assert site.browser.evaluate(f"connectWithWrongFingerprint({ROLES[role]})") == "failed"
    wait_until(lambda: site.server.output.count(b"does not match") == before + 1, "the log")


@pytest.mark.parametrize("content_type, body, status", [
    ("application/sdp", b"", 400),
    ("application/sdp", b"v=0\r\nm=audio 9 UDP/TLS/RTP/SAVPF 0\r\n", 400),
    ("application/sdp", b"m=application 9 UDP/DTLS/SCTP webrtc-datachannel\r\na=mid:0\r\n", 400),
    ("application/sdp", bytes(70000), 413),
    ("text/plain", b"v=0", 415),
], ids=["empty", "audio", "no credentials", "too long", "wrong type"])
def test_a_bad_offer_is_refused(site, content_type, body, status):
    request = urllib.request.Request(URL + "offer", body, {"Content-Type": content_type})
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with site.host.entered(), pytest.raises(urllib.error.HTTPError) as refusal:
        opener.open(request, timeout=30)
    assert refusal.value.code == status


def test_an_oversized_message_closes_only_its_channel(site):
    server = site.host.spawn(site.program, "--port=8081", "--max-message-size=65536")
    server.wait_for(SMALL_URL)
    site.visit(SMALL_URL)
    try:
        site.browser.evaluate("sendOversized()")
    finally:
        site.visit(URL)
    server.wait_for("closed: a message was too large")
