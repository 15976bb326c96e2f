// Turns the reply for one block into a message for each point. No value is sent as null.
const READERS = {
  int16: (bytes) => unless(bytes.readInt16BE(), -0x8000),
  uint16: (bytes) => unless(bytes.readUInt16BE(), 0xffff),
  int32: (bytes) => unless(bytes.readInt32BE(), -0x80000000),
  uint32: (bytes) => unless(bytes.readUInt32BE(), 0xffffffff),
  int64: (bytes) => unless(bytes.readBigInt64BE(), -(2n ** 63n)),
  uint64: (bytes) => unless(bytes.readBigUInt64BE(), 2n ** 64n - 1n),
  float32: (bytes) => Number(bytes.readFloatBE().toPrecision(7)),
  float64: (bytes) => bytes.readDoubleBE(),
  bcd16: fromBcd,
  bcd32: fromBcd,
};

function unless(number, marker) {
  return number === marker ? NaN : Number(number);
}

function fromBcd(bytes) {
  const digits = bytes.toString("hex");
  return /^[0-9]+$/.test(digits) ? Number(digits) : NaN;
}

function valueOf(point, items) {
  if (point.type === "bit") return Boolean(items[0]);
  if (point.order === "CDAB" || point.order === "DCBA") items.reverse();
  const bytes = Buffer.alloc(2 * items.length);
  items.forEach((word, index) => bytes.writeUInt16BE(word, 2 * index));
  if (point.order === "BADC" || point.order === "DCBA") bytes.swap16();
  if (point.type === "string") return bytes.toString().replace(/\0+$/, "") || null;
  const number = READERS[point.type](bytes);
  return Number.isNaN(number) ? null : number / point.scale;
}

const points = SITE[Number(msg.topic)];
const answered = Array.isArray(msg.payload);
const messages = points.map((point) => {
  const start = point.address - points[0].address;
  const payload = answered ? valueOf(point, msg.payload.slice(start, start + point.count)) : null;
  return { topic: point.topic, payload, unit: point.unit };
});
return [messages];
