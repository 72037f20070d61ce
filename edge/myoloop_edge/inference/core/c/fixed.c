/* Integer logarithm, exponential and division, and the checksum. */
#include "myoloop_private.h"
#include "myoloop_tables.h"

int32_t ml_log2_q20(uint64_t value) {
    uint32_t high = (uint32_t)(value >> 32), low = (uint32_t)value, mantissa;
    int exponent;
    if (high) {
        int top = ml_floor_log2(high);
        mantissa = high << (31 - top) | low >> 1 >> top;
        exponent = 32 + top;
    } else {
        exponent = ml_floor_log2(low | 1);
        mantissa = low << (31 - exponent);
    }
    const int32_t *entry = ml_log2_table_q20 + (mantissa >> 23 & 0xFF);
    int32_t between = ((entry[1] - entry[0]) * (int32_t)(mantissa >> 7 & 0xFFFF) + 0x8000) >> 16;
    return exponent * ML_ONE_Q20 + entry[0] + between;
}

uint32_t ml_exp2(int32_t value_q20) {
    if (value_q20 < 0) return 0;
    const int32_t *entry = ml_exp2_table_q24 + (value_q20 >> 12 & 0xFF);
    int32_t mantissa_q24 = entry[0] + (((entry[1] - entry[0]) * (value_q20 & 0xFFF)) >> 12);
    return (uint32_t)mantissa_q24 << 6 >> (30 - (value_q20 >> 20));
}

int32_t ml_ln_q16(int32_t log2_q20) {
    return (int32_t)((ml_product(log2_q20, 726817) + (1 << 23)) >> 24);
}

#if SIZE_MAX <= UINT32_MAX || defined(MYOLOOP_PLAIN_C)
/* One step of long division in base 2^16, by a divisor whose top bit is set. The guess from that
 * divisor's high half is then at most 2 too large (Knuth, volume 2, 4.3.1). */
static uint32_t next_digit(uint32_t *remainder, uint32_t brought_down, uint32_t divisor) {
    uint32_t digit = *remainder / (divisor >> 16);
    int64_t left = (int64_t)((uint64_t)*remainder << 16 | brought_down);
    for (left -= (int64_t)((uint64_t)digit * divisor); left < 0; left += divisor) digit--;
    *remainder = (uint32_t)left;
    return digit;
}

static uint32_t divide_by_word(uint64_t value, uint32_t divisor) {
    const int shift = 31 - ml_floor_log2(divisor);
    const uint32_t low = (uint32_t)value << shift;
    uint32_t remainder = (uint32_t)(value >> 32) << shift | (uint32_t)value >> 1 >> (31 - shift);
    const uint32_t high_digit = next_digit(&remainder, low >> 16, divisor << shift);
    return high_digit << 16 | next_digit(&remainder, low & 0xFFFF, divisor << shift);
}
#endif

/* The quotient must be under 2**quotient_bits. 32-bit processors have no 64-bit division. */
uint32_t ml_divide(uint64_t value, uint64_t divisor, int quotient_bits) {
#if SIZE_MAX > UINT32_MAX && !defined(MYOLOOP_PLAIN_C)
    (void)quotient_bits;
    return (uint32_t)(value / divisor);
#else
    uint32_t quotient = 0;
    if (!((value | divisor) >> 32)) return (uint32_t)value / (uint32_t)divisor;
    if (!(divisor >> 32)) return divide_by_word(value, (uint32_t)divisor);
    uint64_t shifted = divisor * ((uint32_t)1 << (quotient_bits - 1));
    for (uint32_t bit = (uint32_t)1 << (quotient_bits - 1); bit; bit >>= 1, shifted >>= 1) {
        if (value >= shifted) {
            value -= shifted;
            quotient |= bit;
        }
    }
    return quotient;
#endif
}

uint32_t myoloop_crc32(uint32_t crc, const void *bytes, size_t count) {
    const uint8_t *byte = (const uint8_t *)bytes;
    crc = ~crc;
    while (count--) {
        crc ^= *byte++;
        crc = crc >> 4 ^ ml_crc32_table[crc & 15];
        crc = crc >> 4 ^ ml_crc32_table[crc & 15];
    }
    return ~crc;
}
