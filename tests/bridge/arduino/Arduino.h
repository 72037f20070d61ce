/* The little of Arduino's interface that the library and its example use. */
#ifndef ARDUINO_H
#define ARDUINO_H

#include <stddef.h>
#include <stdint.h>

#define LOW 0
#define HIGH 1
#define OUTPUT 1
#define LED_BUILTIN 13

enum { A0 = 14, A1, A2, A3, A4, A5, A6, A7 };

/* 32 bits, as on a board, where it wraps after 71 minutes. */
uint32_t micros();
int analogRead(uint8_t pin);
void pinMode(uint8_t pin, uint8_t mode);
void digitalWrite(uint8_t pin, uint8_t level);

struct SerialPort {
    void begin(unsigned long baud);
    int read();
    size_t println(const char *text);
};
extern SerialPort Serial;

void setup();
void loop();
void loop1();

#endif
