/* An RPC packet: a count byte, then 1 to 27 bytes of data. */
#ifndef PACKET_H
#define PACKET_H

#include <stdbool.h>
#include <stdint.h>

#define PACKET_MIN 2
#define PACKET_MAX 28
#define COUNT_LENGTH_BITS 0x1F
#define COUNT_EEPROM_BIT 0x80

struct packet {
    uint8_t bytes[PACKET_MAX];
};

/* The length includes the count byte itself. */
static inline uint8_t packet_length(uint8_t count)
{
    return count & COUNT_LENGTH_BITS;
}

/* False for an access to the chip's EEPROM and for a length that no packet has. */
static inline bool packet_count_valid(uint8_t count)
{
    uint8_t length = packet_length(count);
    return !(count & COUNT_EEPROM_BIT) && length >= PACKET_MIN && length <= PACKET_MAX;
}

#endif
