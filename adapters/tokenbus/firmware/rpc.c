#include "rpc.h"

#include "board.h"

/* For a whole packet, so that a crawling chip cannot outlast the serial buffer (22 ms). */
#define TRANSFER_TIMEOUT_MS 10
/* As in the stations' own firmware. */
#define RESET_PULSE_MS 2
#define RESET_RECOVERY_MS 2

static void pause_ms(uint16_t ms)
{
    uint16_t started = board_millis();
    while (!board_elapsed(started, ms)) {
    }
}

static bool await(bool (*line)(void), bool asserted, uint16_t started)
{
    while (line() != asserted) {
        if (board_elapsed(started, TRANSFER_TIMEOUT_MS))
            return false;
    }
    return true;
}

static bool put_nibble(uint8_t nibble, uint16_t started)
{
    board_set_tx_request(true);
    if (!await(board_tx_accept, true, started))
        return false;
    board_drive_bus(nibble);
    board_set_tx_request(false);
    return await(board_tx_accept, false, started);
}

static bool get_nibble(uint8_t *nibble, uint16_t started)
{
    if (!await(board_rx_request, true, started))
        return false;
    board_set_rx_accept(true);
    if (!await(board_rx_request, false, started))
        return false;
    *nibble = board_read_bus();
    board_set_rx_accept(false);
    return true;
}

static bool get_byte(uint8_t *byte, uint16_t started)
{
    uint8_t low, high;
    if (!get_nibble(&low, started) || !get_nibble(&high, started))
        return false;
    *byte = (uint8_t)(high << 4 | low);
    return true;
}

void rpc_reset(void)
{
    /* Reset comes first. To a running chip, a released request means "read the bus", and a
     * stray nibble can turn a count byte into an EEPROM access. */
    board_set_reset(true);
    board_release_bus();
    pause_ms(RESET_PULSE_MS);
    board_set_tx_request(false);
    board_set_rx_accept(false);
    board_set_reset(false);
    pause_ms(RESET_RECOVERY_MS);
}

bool rpc_download(const struct packet *packet)
{
    uint16_t started = board_millis();
    for (uint8_t i = 0; i < packet_length(packet->bytes[0]); i++) {
        uint8_t byte = packet->bytes[i];
        if (!put_nibble(byte & 0x0F, started) || !put_nibble(byte >> 4, started))
            return false;
    }
    board_release_bus();
    return true;
}

bool rpc_upload(struct packet *packet)
{
    uint16_t started = board_millis();
    if (!get_byte(&packet->bytes[0], started) || !packet_count_valid(packet->bytes[0]))
        return false;
    for (uint8_t i = 1; i < packet_length(packet->bytes[0]); i++) {
        if (!get_byte(&packet->bytes[i], started))
            return false;
    }
    return true;
}
