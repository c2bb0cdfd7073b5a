/* What the loops of product_loops.h share, whatever their instruction set. */

#pragma once

#include "common.h"

enum {
    MOST_LINEAR_INPUTS = 32, /* as in product.py */
    OUTPUTS_AT_ONCE = 5
};

/* out = matrix' (columns - center) + plus. `matrix` is width x outputs, `out` outputs x rows. */
typedef struct {
    int64_t rows, width, outputs;
    const double *columns[MOST_LINEAR_INPUTS], *center, *matrix, *plus;
    double *out;
} Linear;
