/*
 * The Radiometrix RPC chip's handshake. A byte crosses as two nibbles, the low one first:
 *
 *   1. The sender asserts its request.
 *   2. The receiver asserts its accept. Only now may the sender drive the bus.
 *   3. The sender puts the nibble on the bus and releases its request.
 *   4. The receiver reads the nibble and releases its accept.
 *
 * A transfer that returns false has left the chip in mid-packet. Only rpc_reset() mends that.
 */
#ifndef RPC_H
#define RPC_H

#include "packet.h"

void rpc_reset(void);

/* Give the chip a packet to transmit. */
bool rpc_download(const struct packet *packet);

/* Take the packet that the chip has received. */
bool rpc_upload(struct packet *packet);

#endif
