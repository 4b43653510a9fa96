"""tshark as the judge of what plait sends, and of how plait decodes other people's packets."""

import ipaddress
from collections import defaultdict

import pytest

from support import built, run, shared
from wire import assert_well_formed, read_pcap, tshark, write_pcap

NUMBERS = [
    "srcport", "dstport", "verification_tag", "checksum.status", "chunk_type", "chunk_flags",
    "chunk_length", "data_tsn_raw", "data_sid", "data_ssn", "data_mid", "data_fsn",
    "data_payload_proto_id", "sack_cumulative_tsn_ack_raw", "sack_a_rwnd", "sack_gap_block_start",
    "sack_gap_block_end", "sack_duplicate_tsn", "adaptation_layer_indication",
    *(f"{chunk}_{field}" for chunk in ("init", "initack")
      for field in ("initiate_tag", "credit", "initial_tsn", "nr_out_streams", "nr_in_streams")),
]
OTHERS = ["parameter_state_cookie", "parameter_ipv4_address"]


def by_plait(packets):
    lines = "".join(f"{packet.sctp.hex()}\n" for packet in packets)
    for line in run(built("decode_packets"), input=lines.encode()).output.decode().splitlines():
        fields = defaultdict(list)
        for word in line.split():
            name, value = word.split("=")
            fields[name].append(int(value))
        yield dict(fields)


def by_tshark(path):
    for row in tshark(path, *(f"sctp.{name}" for name in NUMBERS + OTHERS)):
        fields = {name: [int(value, 0) for value in row[f"sctp.{name}"]] for name in NUMBERS}
        if fields["chunk_type"] in ([1], [2]):
            fields["cookie_size"] = [len(text) // 2 for text in row["sctp.parameter_state_cookie"]]
            fields["ipv4_address"] = [int(ipaddress.ip_address(text))
                                      for text in row["sctp.parameter_ipv4_address"]]
        yield {name: values for name, values in fields.items() if values}


def assert_decoders_agree(packets, path):
    write_pcap(path, packets)
    decoded = list(zip(packets, by_plait(packets), by_tshark(path), strict=True))
    for number, (_, ours, theirs) in enumerate(decoded, 1):
        assert ours == theirs, f"packet {number} of {path}"
    return [ours for _, ours, _ in decoded]


def test_the_decoders_agree_on_outside_captures(tmp_path):
    packets = [packet for path in sorted(shared("captures").glob("*cap"))
               for packet in read_pcap(path)]
    decoded = assert_decoders_agree(packets, tmp_path / "all.pcap")
    assert {fields["checksum.status"][0] for fields in decoded} == {0, 1}


def test_afterwards_the_decoders_agree_on_what_the_peers_sent(lab):
    if not lab.heard:
        pytest.skip("no other case has run")
    assert_decoders_agree(lab.heard, lab.directory / "heard.pcap")


def test_afterwards_tshark_finds_no_fault_in_what_plait_sent(lab):
    if not lab.sent:
        pytest.skip("no other case has run")
    write_pcap(lab.directory / "sent.pcap", lab.sent)
    assert_well_formed(lab.directory / "sent.pcap")
