/* The serial framing: END, packet, CRC-16/CCITT-FALSE (big-endian), END, escaped as SLIP. */
#ifndef FRAME_H
#define FRAME_H

#include "packet.h"

#define FRAME_CRC_BYTES 2

enum frame_state { FRAME_SKIPPING, FRAME_OPEN, FRAME_ESCAPED };

struct frame_reader {
    enum frame_state state;
    uint8_t length;
    uint8_t bytes[PACKET_MAX + FRAME_CRC_BYTES];
};

/* Ignore everything up to the next END. This is also how a reader starts. */
void frame_skip(struct frame_reader *reader);

/* True if `byte` ends a sound frame with a valid packet, which is then in `packet`. */
bool frame_read(struct frame_reader *reader, uint8_t byte, struct packet *packet);

void frame_write(const struct packet *packet, void (*put)(uint8_t));

#endif
