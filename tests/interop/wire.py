"""Captures IP packets on a test host's interface, and asks tshark about them."""

import ipaddress
import socket
import struct
from dataclasses import dataclass

from support import require_tool, run

UDP_PORT = 9899
DATA, SACK, ABORT, AUTH, I_DATA, ASCONF, FORWARD_TSN, I_FORWARD_TSN = 0, 3, 6, 15, 64, 193, 192, 194
HARMLESS = ("More than 100 TSNs were gap-acknowledged",)
SO_RCVBUFFORCE, ETH_P_ALL, LINKTYPE_RAW = 33, 3, 101


@dataclass
class Packet:
    ip: bytes
    source: str
    destination: str
    sctp: bytes

    def chunks(self, wanted):
        """The chunks of one type, with their headers."""
        found, at = [], 12
        while at + 4 <= len(self.sctp):
            kind, _, length = struct.unpack_from("!BBH", self.sctp, at)
            if kind == wanted:
                found.append(self.sctp[at:at + length])
            at += max(4, (length + 3) & ~3)
        return found


def _parse(ip):
    if ip[0] >> 4 == 4:
        protocol, ends, body = ip[9], (ip[12:16], ip[16:20]), ip[(ip[0] & 15) * 4:]
        body = body[:int.from_bytes(ip[2:4], "big") - (ip[0] & 15) * 4]  # less Ethernet's padding
    else:
        protocol, ends, body = ip[6], (ip[8:24], ip[24:40]), ip[40:]
    if protocol not in (socket.IPPROTO_UDP, socket.IPPROTO_SCTP):
        return None
    source, destination = (str(ipaddress.ip_address(end)) for end in ends)
    return Packet(ip, source, destination, body[8:] if protocol == socket.IPPROTO_UDP else body)


class Capture:
    def __init__(self, host, interface):
        with host.entered():
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
            self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 27)
            self._socket.bind((interface, ETH_P_ALL))
        self._socket.setblocking(False)
        self._packets = []

    def packets(self):
        """All SCTP packets so far."""
        while True:
            try:
                ip, (_, ethertype, *_) = self._socket.recvfrom(1 << 16)
            except BlockingIOError:
                return self._packets
            if ethertype in (0x0800, 0x86DD) and (packet := _parse(ip)):
                self._packets.append(packet)

    def chunks(self, kind, sender):
        return [chunk for packet in self.packets() if packet.source in sender.addresses
                for chunk in packet.chunks(kind)]

    def close(self):
        self._socket.close()


def read_pcap(path):
    """The SCTP packets of a classic pcap file of Ethernet or of Linux's cooked frames."""
    data = path.read_bytes()
    order = "<" if data[0] == 0xD4 else ">"
    link_header = {1: 14, 113: 16}[struct.unpack_from(f"{order}I", data, 20)[0]]
    at = 24
    while at < len(data):
        size, = struct.unpack_from(f"{order}I", data, at + 8)
        yield _parse(data[at + 16 + link_header:at + 16 + size])
        at += 16 + size


def write_pcap(path, packets):
    with open(path, "wb") as file:
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 1 << 16, LINKTYPE_RAW))
        for number, packet in enumerate(packets):
            file.write(struct.pack("<IIII", number, 0, len(packet.ip), len(packet.ip)) + packet.ip)


def tshark(path, *fields):
    """For each packet, a dictionary from each field to the list of its values."""
    output = run(require_tool("tshark"), "-n", "-r", path, "-Tfields",
                 *(f"-e{field}" for field in fields),
                 # Payloads are random bytes, which no upper layer's decoder should judge.
                 "-osctp.ulp_dissection:FALSE", "-osctp.checksum:CRC 32c",
                 "-osctp.relative_tsns:FALSE", "-osctp.tsn_analysis:FALSE",
                 "-osctp.reassembly:FALSE", timeout=120).output.decode()
    return [{name: text.split(",") if text else [] for name, text in zip(fields, line.split("\t"))}
            for line in output.splitlines()]


def assert_well_formed(path):
    rows = tshark(path, "frame.number", "sctp.checksum.status", "sctp.chunk_type", "_ws.malformed",
                  "_ws.expert.message")
    faulty = [row for row in rows if row["sctp.checksum.status"] != ["1"] or row["_ws.malformed"]
              or any(not note.startswith(HARMLESS) for note in row["_ws.expert.message"])]
    assert rows and not faulty, f"{path}: {faulty[:5]}"
