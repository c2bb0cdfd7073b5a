/* What all the loops share: how they end, checks, a hash, and double-double addition. */

#pragma once

#include <limits.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef enum {
    DONE,
    HAS_INFINITY,
    OUT_OF_MEMORY,
    BAD_INDEX
} Status;

enum {
    TILE_ROWS = 64,  /* the rows that are worked on together, which stay in cache */
    CACHE_LINE = 64, /* in bytes */
};

static inline int64_t smaller(int64_t a, int64_t b) {
    return a < b ? a : b;
}

/* Whether 0 <= index < limit. */
static inline int is_below(int64_t index, int64_t limit) {
    return (uint64_t)index < (uint64_t)limit;
}

static inline int are_below(const int64_t *indexes, int64_t count, int64_t limit) {
    int below = 1;
    for (int64_t i = 0; i < count; i++) {
        below &= is_below(indexes[i], limit);
    }
    return below;
}

/* The SplitMix64 finaliser. */
static inline uint64_t mix(uint64_t bits) {
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9u;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBu;
    return bits ^ (bits >> 31);
}

/* A double-double: the number hi + lo. */
typedef struct {
    double hi, lo;
} DD;

static inline DD two_sum(double a, double b) {
    double sum = a + b;
    double part = sum - a;
    return (DD){sum, (a - (sum - part)) + (b - part)};
}

static inline DD normalised(double large, double small) {
    double sum = large + small;
    return (DD){sum, small - (sum - large)};
}

static inline DD dd_add(DD a, DD b) {
    DD sum = two_sum(a.hi, b.hi);
    return normalised(sum.hi, sum.lo + a.lo + b.lo);
}

static inline DD dd_subtract(DD a, DD b) {
    return dd_add(a, (DD){-b.hi, -b.lo});
}
