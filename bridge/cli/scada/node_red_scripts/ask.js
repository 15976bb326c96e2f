// Sends one request for each block of addresses. The topic is the block's number.
const requests = SITE.map(({ fc, unitid, address, quantity }, number) => ({
  topic: String(number),
  payload: { fc, unitid, address, quantity },
}));
return [requests];
