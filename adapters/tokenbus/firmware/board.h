/* All that the modem's logic needs from a board. Only the board's own file knows pins. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stdint.h>

/* The RPC chip's control lines are all active low: "asserted" means 0 V. */
void board_set_tx_request(bool asserted);
void board_set_rx_accept(bool asserted);
void board_set_reset(bool asserted);
bool board_tx_accept(void);
bool board_rx_request(void);

/* The 4-bit data bus. Each call allows for the lines to settle. */
void board_drive_bus(uint8_t nibble);
void board_release_bus(void);
uint8_t board_read_bus(void);

/* Both directions are buffered in the background. Reading returns false if no byte waits. */
bool board_serial_read(uint8_t *byte);
void board_serial_write(uint8_t byte);

/* A millisecond counter that wraps. */
uint16_t board_millis(void);

/* Strictly more ticks than `ms`, since the first tick may come at once. */
static inline bool board_elapsed(uint16_t since, uint16_t ms)
{
    return (uint16_t)(board_millis() - since) > ms;
}

#endif
