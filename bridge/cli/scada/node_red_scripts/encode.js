// Turns a topic and a value into a write. A value that does not fit its type raises an error.
const WRITERS = {
  int16: (bytes, number) => bytes.writeInt16BE(Math.round(number)),
  uint16: (bytes, number) => bytes.writeUInt16BE(Math.round(number)),
  int32: (bytes, number) => bytes.writeInt32BE(Math.round(number)),
  uint32: (bytes, number) => bytes.writeUInt32BE(Math.round(number)),
  int64: (bytes, number) => bytes.writeBigInt64BE(BigInt(Math.round(number))),
  uint64: (bytes, number) => bytes.writeBigUInt64BE(BigInt(Math.round(number))),
  float32: (bytes, number) => bytes.writeFloatBE(number),
  float64: (bytes, number) => bytes.writeDoubleBE(number),
  bcd16: toBcd,
  bcd32: toBcd,
};

function toBcd(bytes, number) {
  const digits = String(Math.round(number)).padStart(2 * bytes.length, "0");
  if (number < 0 || digits.length > 2 * bytes.length) throw new Error(`${number} does not fit`);
  bytes.write(digits, "hex");
}

function registersOf(point, value) {
  const bytes = Buffer.alloc(2 * point.count);
  if (point.type === "string") {
    if (Buffer.byteLength(value) > bytes.length) throw new Error("the text is too long");
    bytes.write(value);
  } else if (Number.isFinite(value) || typeof value === "boolean") {
    WRITERS[point.type](bytes, value * point.scale);
  } else {
    throw new Error("the payload must be a number");
  }
  if (point.order === "BADC" || point.order === "DCBA") bytes.swap16();
  const words = Array.from({ length: point.count }, (_, index) => bytes.readUInt16BE(2 * index));
  return point.order === "CDAB" || point.order === "DCBA" ? words.reverse() : words;
}

if (!Object.hasOwn(SITE, msg.topic)) throw new Error(`${msg.topic} is no writable point`);
const point = SITE[msg.topic];
const place = { unitid: point.unitid, address: point.address, quantity: point.count };
if (point.type !== "bit") {
  msg.payload = { ...place, fc: 16, value: registersOf(point, msg.payload) };
} else if ([true, false, 1, 0].includes(msg.payload)) {
  msg.payload = { ...place, fc: 5, value: Boolean(msg.payload) };
} else {
  throw new Error("the payload must be true or false");
}
return msg;
