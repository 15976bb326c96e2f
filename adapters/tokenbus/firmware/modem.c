#include "modem.h"

#include "board.h"
#include "frame.h"
#include "rpc.h"

/* A master's longest burst is three NACKs and a token. */
#define QUEUE_PACKETS 8
/* A chip that is on the air, 12 ms for the longest packet, is not stuck. */
#define ACCEPT_TIMEOUT_MS 100
/* A chip that hangs while idle shows no sign of it, and a listener never asks it to send. */
#define SILENCE_TIMEOUT_MS 10000
/* Without it, a frame that lost its last END would go out when the next one begins. */
#define FRAME_GAP_MS 100

static struct frame_reader reader;
static uint16_t last_byte_at;

static struct packet queue[QUEUE_PACKETS];
static uint8_t oldest, queued;

/* The chip has been asked to take queue[oldest], and has not yet accepted. */
static bool requesting;
static uint16_t requested_at;
static uint16_t chip_alive_at;

/* The queue goes too: on a token bus a late packet collides with someone else's turn. */
static void recover(void)
{
    rpc_reset();
    chip_alive_at = board_millis();
    requesting = false;
    queued = 0;
}

static void read_serial(void)
{
    uint8_t byte;
    struct packet packet;
    if (board_serial_read(&byte)) {
        last_byte_at = board_millis();
        if (frame_read(&reader, byte, &packet) && queued < QUEUE_PACKETS)
            queue[(oldest + queued++) % QUEUE_PACKETS] = packet;
    } else if (board_elapsed(last_byte_at, FRAME_GAP_MS)) {
        frame_skip(&reader);
    }
}

static bool pass_to_host(void)
{
    struct packet packet;
    if (!rpc_upload(&packet))
        return false;
    chip_alive_at = board_millis();
    frame_write(&packet, board_serial_write);
    return true;
}

static bool pass_to_chip(void)
{
    const struct packet *packet = &queue[oldest];
    oldest = (uint8_t)((oldest + 1) % QUEUE_PACKETS);
    queued--;
    requesting = false;
    chip_alive_at = board_millis();
    return rpc_download(packet);
}

/*
 * One step with the chip; false if it is stuck or out of step.
 *
 * The chip is deaf while it holds a packet, so taking that comes before asking to send, and
 * goes ahead while a request waits. The request stays asserted meanwhile: were it withdrawn
 * just as the chip accepted, the chip would read a nibble from the undriven bus.
 */
static bool serve_chip(void)
{
    if (board_tx_accept())
        return requesting && pass_to_chip();
    if (board_rx_request())
        return pass_to_host();
    if (requesting)
        return !board_elapsed(requested_at, ACCEPT_TIMEOUT_MS);
    if (!queued)
        return !board_elapsed(chip_alive_at, SILENCE_TIMEOUT_MS);
    board_set_tx_request(true);
    requesting = true;
    requested_at = board_millis();
    return true;
}

void modem_start(void)
{
    frame_skip(&reader);
    recover();
}

void modem_poll(void)
{
    if (!serve_chip())
        recover();
    read_serial();
}
