/* The board: pins, UART and clock of an ATmega328P at 5 V. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <util/atomic.h>
#include <util/delay.h>

#include "board.h"
#include "modem.h"

/* The data bus is PC0 to PC3. The control lines are on port D. */
#define BUS 0x0F
#define RX_REQUEST _BV(PD2)
#define RX_ACCEPT _BV(PD3)
#define TX_REQUEST _BV(PD4)
#define TX_ACCEPT _BV(PD5)
#define CHIP_RESET _BV(PD6)
#define BUS_SETTLE_US 1

/* Double speed divides more finely: at 16 MHz it is 2.1% fast, and normal speed 3.5% slow. */
#define BAUD 115200
#define BAUD_DIVISOR ((F_CPU + 4UL * BAUD) / (8UL * BAUD))
#define REAL_BAUD (F_CPU / (8UL * BAUD_DIVISOR))
#if REAL_BAUD * 1000 > BAUD * 1025 || REAL_BAUD * 1000 < BAUD * 975
#error "This F_CPU misses 115200 baud by more than 2.5%. Use a 16 or 14.7456 MHz crystal."
#endif

/* 256 bytes, so the indexes wrap by themselves. Each index has one writer. */
struct ring {
    uint8_t head, tail;
    uint8_t bytes[256];
};

static volatile struct ring from_host, to_host;
static volatile uint16_t millis;

static bool ring_put(volatile struct ring *ring, uint8_t byte)
{
    uint8_t next = (uint8_t)(ring->head + 1);
    if (next == ring->tail)
        return false;
    ring->bytes[ring->head] = byte;
    ring->head = next;
    return true;
}

static bool ring_get(volatile struct ring *ring, uint8_t *byte)
{
    if (ring->head == ring->tail)
        return false;
    *byte = ring->bytes[ring->tail];
    ring->tail++;
    return true;
}

ISR(TIMER1_COMPA_vect)
{
    millis++;
}

/* A byte that is damaged or finds no room fails its frame's length or CRC check. */
ISR(USART_RX_vect)
{
    ring_put(&from_host, UDR0);
}

ISR(USART_UDRE_vect)
{
    uint8_t byte;
    if (ring_get(&to_host, &byte))
        UDR0 = byte;
    else
        UCSR0B &= (uint8_t)~_BV(UDRIE0);
}

static void set_line(uint8_t line, bool asserted)
{
    if (asserted)
        PORTD &= (uint8_t)~line;
    else
        PORTD |= line;
}

void board_set_tx_request(bool asserted)
{
    set_line(TX_REQUEST, asserted);
}

void board_set_rx_accept(bool asserted)
{
    set_line(RX_ACCEPT, asserted);
}

void board_set_reset(bool asserted)
{
    set_line(CHIP_RESET, asserted);
}

bool board_tx_accept(void)
{
    return !(PIND & TX_ACCEPT);
}

bool board_rx_request(void)
{
    return !(PIND & RX_REQUEST);
}

void board_drive_bus(uint8_t nibble)
{
    PORTC = (uint8_t)((PORTC & ~BUS) | nibble);
    DDRC |= BUS;
    _delay_us(BUS_SETTLE_US);
}

void board_release_bus(void)
{
    DDRC &= (uint8_t)~BUS;
    PORTC &= (uint8_t)~BUS;
}

uint8_t board_read_bus(void)
{
    _delay_us(BUS_SETTLE_US);
    return PINC & BUS;
}

bool board_serial_read(uint8_t *byte)
{
    return ring_get(&from_host, byte);
}

/* The serial port is faster than the radio, so in practice this never waits. */
void board_serial_write(uint8_t byte)
{
    while (!ring_put(&to_host, byte)) {
    }
    UCSR0B |= _BV(UDRIE0);
}

uint16_t board_millis(void)
{
    uint16_t now = 0;
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        now = millis;
    }
    return now;
}

int main(void)
{
    /* Levels before directions, so no request glitches. The chip starts held in reset.
     * The inputs get pull-ups, so an unplugged chip or serial port reads as idle. */
    PORTD = RX_REQUEST | RX_ACCEPT | TX_REQUEST | TX_ACCEPT | _BV(PD0);
    DDRD = RX_ACCEPT | TX_REQUEST | CHIP_RESET;

    UCSR0A = _BV(U2X0);
    UBRR0 = BAUD_DIVISOR - 1;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);

    /* Timer 1 counts F_CPU / 8 and restarts every millisecond. */
    OCR1A = F_CPU / 8 / 1000 - 1;
    TCCR1A = 0;
    TCCR1B = _BV(WGM12) | _BV(CS11);
    TIMSK1 = _BV(OCIE1A);
    sei();

    modem_start();
    for (;;)
        modem_poll();
}
