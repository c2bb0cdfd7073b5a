/* What the loops of quartic_loops.h share, whatever their instruction set. */

#pragma once

#include "common.h"

/* `coordinates` has `size` rows, and `sums` has one for each of their pairs and a spare one. The
 * rows of `sums` and of the `tile` of pairs are `stride` long, which leaves room for a vector. */
typedef struct {
    int64_t size, rows, stride;
    const double *coordinates;
    double *sums, *tile, *by_row;
} Quartics;

enum {
    PAIRS_AT_ONCE = 4
};

/* Where the pair of coordinates i <= j stands. */
static inline int64_t place_of_pair(int64_t i, int64_t j, int64_t size) {
    return i * size - i * (i + 1) / 2 + j;
}
