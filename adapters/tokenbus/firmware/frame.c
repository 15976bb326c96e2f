#include "frame.h"

#include <string.h>

#define SLIP_END 0xC0
#define SLIP_ESC 0xDB
#define SLIP_ESC_END 0xDC
#define SLIP_ESC_ESC 0xDD

#define CRC_START 0xFFFFu
#define CRC_POLYNOMIAL 0x1021u

static uint16_t crc16(const uint8_t *bytes, uint8_t length)
{
    uint16_t crc = CRC_START;
    for (uint8_t i = 0; i < length; i++) {
        crc ^= (uint16_t)((uint16_t)bytes[i] << 8);
        for (uint8_t bit = 0; bit < 8; bit++) {
            bool carry = crc & 0x8000u;
            crc = (uint16_t)(crc << 1);
            if (carry)
                crc ^= CRC_POLYNOMIAL;
        }
    }
    return crc;
}

static bool holds_packet(const struct frame_reader *reader)
{
    uint8_t count = reader->bytes[0];
    /* The CRC of a message followed by its own big-endian CRC is zero. */
    return reader->state == FRAME_OPEN && packet_count_valid(count)
        && reader->length == packet_length(count) + FRAME_CRC_BYTES
        && crc16(reader->bytes, reader->length) == 0;
}

static void append(struct frame_reader *reader, uint8_t byte)
{
    if (reader->length == sizeof reader->bytes) {
        frame_skip(reader);
        return;
    }
    reader->bytes[reader->length++] = byte;
    reader->state = FRAME_OPEN;
}

void frame_skip(struct frame_reader *reader)
{
    reader->state = FRAME_SKIPPING;
}

bool frame_read(struct frame_reader *reader, uint8_t byte, struct packet *packet)
{
    if (byte == SLIP_END) {
        bool complete = holds_packet(reader);
        if (complete)
            memcpy(packet->bytes, reader->bytes, packet_length(reader->bytes[0]));
        reader->state = FRAME_OPEN;
        reader->length = 0;
        return complete;
    }
    switch (reader->state) {
    case FRAME_SKIPPING:
        break;
    case FRAME_OPEN:
        if (byte == SLIP_ESC)
            reader->state = FRAME_ESCAPED;
        else
            append(reader, byte);
        break;
    case FRAME_ESCAPED:
        if (byte == SLIP_ESC_END)
            append(reader, SLIP_END);
        else if (byte == SLIP_ESC_ESC)
            append(reader, SLIP_ESC);
        else
            frame_skip(reader);
        break;
    }
    return false;
}

static void put_escaped(uint8_t byte, void (*put)(uint8_t))
{
    if (byte == SLIP_END || byte == SLIP_ESC) {
        put(SLIP_ESC);
        put(byte == SLIP_END ? SLIP_ESC_END : SLIP_ESC_ESC);
    } else {
        put(byte);
    }
}

void frame_write(const struct packet *packet, void (*put)(uint8_t))
{
    uint8_t length = packet_length(packet->bytes[0]);
    uint16_t crc = crc16(packet->bytes, length);
    put(SLIP_END);
    for (uint8_t i = 0; i < length; i++)
        put_escaped(packet->bytes[i], put);
    put_escaped((uint8_t)(crc >> 8), put);
    put_escaped((uint8_t)crc, put);
    put(SLIP_END);
}
