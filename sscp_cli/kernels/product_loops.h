/* Linear functions of centred rows. It is a part of moments_loops.h, whose macros it uses. */

/* So many `outputs` from the one `at` on, for two vectors of rows, which are `centred`. */
INLINE void NAME(apply_some)(const Linear *f, const VECTOR *centred, int64_t row, int64_t at,
                             const int outputs) {
    VECTOR sums[OUTPUTS_AT_ONCE][2] = {{{0}}};
    for (int64_t j = 0; j < f->width; j++) {
        for (int k = 0; k < outputs; k++) {
            VECTOR factor = ALL(f->matrix[j * f->outputs + at + k]);
            sums[k][0] = FMA(factor, centred[2 * j], sums[k][0]);
            sums[k][1] = FMA(factor, centred[2 * j + 1], sums[k][1]);
        }
    }
    for (int k = 0; k < outputs; k++) {
        double *out = f->out + (at + k) * f->rows + row;
        sums[k][0] += ALL(f->plus[at + k]);
        sums[k][1] += ALL(f->plus[at + k]);
        if (row + 2 * WIDTH <= f->rows) {
            AT(out) = sums[k][0];
            AT(out + WIDTH) = sums[k][1];
        } else {
            VECTOR last[2] = {sums[k][0], sums[k][1]};
            memcpy(out, last, (size_t)(f->rows - row) * sizeof(double));
        }
    }
}

static TARGET void NAME(apply_linear)(const Linear *f) {
    VECTOR centred[2 * MOST_LINEAR_INPUTS];
    for (int64_t row = 0; row < f->rows; row += 2 * WIDTH) {
        for (int64_t j = 0; j < f->width; j++) {
            const double *values = f->columns[j] + row;
            double last[2 * WIDTH];
            if (row + 2 * WIDTH > f->rows) {
                memset(last, 0, sizeof last);
                values = memcpy(last, values, (size_t)(f->rows - row) * sizeof(double));
            }
            __builtin_prefetch(f->columns[j] + smaller(row + TILE_ROWS, f->rows));
            __builtin_prefetch(f->columns[j] + smaller(row + TILE_ROWS + WIDTH, f->rows));
            centred[2 * j] = AT(values) - ALL(f->center[j]);
            centred[2 * j + 1] = AT(values + WIDTH) - ALL(f->center[j]);
        }
        int64_t at = 0;
        for (; at + OUTPUTS_AT_ONCE <= f->outputs; at += OUTPUTS_AT_ONCE) {
            NAME(apply_some)(f, centred, row, at, OUTPUTS_AT_ONCE);
        }
        for (; at < f->outputs; at++) {
            NAME(apply_some)(f, centred, row, at, 1);
        }
    }
}
