// Runs inside the example's page, and uses its connect(), next(), numbered(), same() and echoBulk().
"use strict";

function check(condition, what) {
  if (!condition) throw new Error(what);
}

function newPeer() {
  const peer = new RTCPeerConnection();
  peer.negotiated = peer.createDataChannel("negotiated", { negotiated: true, id: 0 });
  return peer;
}

// Gives `body` a connection of its own.
async function withPeer(body, editOffer) {
  const peer = newPeer();
  await Promise.all([connect(peer, editOffer), next(peer.negotiated, "open")]);
  return body(peer).finally(() => peer.close());
}

const asDtlsClient = (sdp) => sdp.replace("a=setup:actpass", "a=setup:active");

async function openChannel(peer, label, options) {
  const channel = peer.createDataChannel(label, options);
  if (channel.readyState !== "open") await next(channel, "open");
  return channel;
}

async function closeChannel(channel, byServer) {
  const closed = next(channel, "close");
  if (byServer) channel.send("/close");
  else channel.close();
  await closed;
}

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function hasSent(peer, channel) {
  const reports = [...(await peer.getStats()).values()];
  return reports.some(({ type, state, dataChannelIdentifier, messagesSent }) =>
    type === "data-channel" && state === "open" && dataChannelIdentifier === channel.id &&
    messagesSent > 0);
}

// On a busy machine, Chromium now and then drops its first message on a channel that it has just
// accepted. Only if its own statistics say that nothing left is that message repeated.
async function sendFirst(peer, channel) {
  const echoed = next(channel, "message");
  for (;;) {
    if (channel.readyState === "connecting") await pause(3000);
    check(channel.readyState === "open", `accepted channel ${channel.id} is ${channel.readyState}`);
    channel.send("first");
    if (await Promise.race([echoed, pause(3000)]) || await hasSent(peer, channel)) return echoed;
  }
}

// Opens a channel, and returns it with the one that the server opens in reply.
async function openMirror(peer, label, options) {
  const reply = new Promise((resolve) => peer.addEventListener("datachannel", ({ channel }) => {
    if (channel.label === label) resolve(channel);
  }));
  return [await openChannel(peer, label, { ...options, protocol: "mirror" }), await reply];
}

async function echoOne(channel, message) {
  channel.binaryType = "arraybuffer";
  const answer = next(channel, "message");
  channel.send(message);
  const { data } = await answer;
  const equal = typeof message === "string" ? data === message
    : data instanceof ArrayBuffer && same(data, message);
  check(equal, `a message of length ${message.length} came back changed`);
}

async function echoEveryKind(channel, size) {
  const messages = ["plain", "grüße 🧶", "", new Uint8Array(0), new Uint8Array(1),
    numbered(1, size), "é".repeat(size / 2)];
  for (const message of messages) await echoOne(channel, message);
  return messages.length;
}

// A busy machine can drop packets even on loopback, so only reliable channels get long messages,
// and limits are generous.
async function tryType(peer, options) {
  const reliable = !("maxRetransmits" in options || "maxPacketLifeTime" in options);
  const [ours, theirs] = await openMirror(peer, "läbel ✓", options);
  await sendFirst(peer, theirs);
  let echoed = 0;
  for (const channel of [ours, theirs]) {
    echoed += await echoEveryKind(channel, reliable ? 256 << 10 : 16 << 10);
  }
  const { id, label, protocol, ordered, maxRetransmits, maxPacketLifeTime } = theirs;
  const ids = [ours.id, id];
  await Promise.all([closeChannel(ours, true), closeChannel(theirs, false)]);
  return { echoed, ids, mirror: { label, protocol, ordered, maxRetransmits, maxPacketLifeTime } };
}

// The two sides take turns to close. Returns how many rounds ended, and how many ids they used.
async function reuse(peer, rounds, lanes) {
  const ids = new Set();
  let begun = 0, ended = 0;
  const lane = async () => {
    while (begun < rounds) {
      const round = begun++;
      const channel = await openChannel(peer, `round ${round}`, { ordered: round % 3 > 0 });
      await echoOne(channel, `message ${round}`);
      ids.add(channel.id);
      await closeChannel(channel, round % 2);
      ended++;
    }
  };
  await Promise.all(Array.from({ length: lanes }, lane));
  return { rounds: ended, ids: ids.size };
}

// Channels of the server's, until its rotation has come round to an id that it used before.
// Few carry messages, since sending on a fresh one is where Chromium is unsteady.
async function reuseServerIds(peer) {
  const ids = new Set();
  for (let round = 0; round < 1000; round++) {
    const [ours, theirs] = await openMirror(peer, `round ${round}`, {});
    const id = theirs.id;
    const speaks = ids.has(id) || round % 128 === 0;
    if (speaks) await sendFirst(peer, theirs);
    await Promise.all([closeChannel(ours, false), closeChannel(theirs, speaks)]);
    if (ids.has(id)) return round;
    ids.add(id);
  }
}

// Sends numbered messages, in small bursts, on a channel that never retransmits. The closing of
// the channel then shows that both sides have skipped all that was lost.
async function sendUnreliably(peer, ordered, count) {
  const channel = await openChannel(peer, "lossy", { ordered, maxRetransmits: 0 });
  channel.binaryType = "arraybuffer";
  const seen = [];
  let damaged = 0;
  channel.onmessage = ({ data }) => {
    const index = data.byteLength - 1500;
    damaged += !same(data, numbered(index, data.byteLength));
    seen.push(index);
  };
  for (let index = 0; index < count; index++) {
    channel.send(numbered(index, 1500 + index));
    if (index % 10 === 9) await echoOne(peer.negotiated, "pace");
  }
  await closeChannel(channel, false);
  return { seen, damaged };
}

// Sends more than the server said that it takes, by hiding that limit from the browser.
async function sendOversized() {
  const peer = newPeer();
  const describe = peer.setRemoteDescription.bind(peer);
  peer.setRemoteDescription = ({ type, sdp }) =>
    describe({ type, sdp: sdp.replace(/max-message-size:\d+/, "max-message-size:262144") });
  await Promise.all([connect(peer), next(peer.negotiated, "open")]);
  const channel = await openChannel(peer, "large");
  const closed = next(channel, "close");
  channel.send(numbered(0, 100000));
  await closed;
  await echoOne(peer.negotiated, "still here");
  await echoOne(await openChannel(peer, "again"), numbered(0, 50000));
  peer.close();
}

async function connectWithWrongFingerprint(editOffer) {
  const peer = newPeer();
  const settled = new Promise((resolve) => {
    peer.negotiated.onopen = () => resolve("open");
    peer.onconnectionstatechange = () => peer.connectionState === "failed" && resolve("failed");
  });
  await connect(peer, (sdp) => editOffer(sdp).replace(
    /(a=fingerprint:sha-256 )(.)/, (_, head, digit) => head + (digit === "0" ? "1" : "0")));
  return settled.finally(() => peer.close());
}
