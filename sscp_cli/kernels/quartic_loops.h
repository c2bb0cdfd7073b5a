/* Sums of the products of four coordinates, as crossproducts of their pairs, which stand as in
 * core/quartics.py. It is a part of moments_loops.h, whose macros it uses. */

/* Fill a tile with the pairs of `count` rows from `first` on. A vector that runs past the pairs of
 * one coordinate is overwritten by those of the next, and the last leaves zeros. */
INLINE void NAME(form_pairs)(const Quartics *q, int64_t first, int64_t count) {
    const int64_t size = q->size, length = size + LANES;
    for (int64_t i = 0; i < size; i++) {
        for (int64_t r = 0; r < count; r++) {
            q->by_row[r * length + i] = q->coordinates[i * q->rows + first + r];
        }
    }
    for (int64_t r = 0; r < count; r++) {
        const double *row = q->by_row + r * length;
        double *pairs = q->tile + r * q->stride;
        for (int64_t i = 0; i < size; pairs += size - i, i++) {
            for (int64_t j = i; j < size; j += WIDTH) {
                AT(pairs + j - i) = ALL(row[i]) * AT(row + j);
            }
        }
    }
}

/* Add the products of some `pairs` with so many `vectors` of others, from the one `at` on. */
INLINE void NAME(add_quartics)(const Quartics *q, int64_t count, const int64_t *pairs, int64_t at,
                               const int vectors) {
    VECTOR sums[PAIRS_AT_ONCE][3] = {{{0}}};
    for (const double *row = q->tile; count--; row += q->stride) {
        for (int k = 0; k < PAIRS_AT_ONCE; k++) {
            for (int v = 0; v < vectors; v++) {
                sums[k][v] = FMA(ALL(row[pairs[k]]), AT(row + at + v * WIDTH), sums[k][v]);
            }
        }
    }
    for (int k = 0; k < PAIRS_AT_ONCE; k++) {
        for (int v = 0; v < vectors; v++) {
            AT(q->sums + pairs[k] * q->stride + at + v * WIDTH) += sums[k][v];
        }
    }
}

/* The pair (i, j) need only meet the pairs from (j, j) on, so pairs are taken in order of j. */
static TARGET void NAME(sum_quartics)(const Quartics *q) {
    const int64_t size = q->size, all = size * (size + 1) / 2;
    for (int64_t first = 0; first < q->rows; first += TILE_ROWS) {
        int64_t count = smaller(q->rows - first, TILE_ROWS);
        NAME(form_pairs)(q, first, count);
        for (int64_t i = 0, j = 0; j < size;) {
            int64_t pairs[PAIRS_AT_ONCE], at = place_of_pair(j, j, size);
            for (int k = 0; k < PAIRS_AT_ONCE; k++) {
                pairs[k] = j < size ? place_of_pair(i, j, size) : all;
                if (++i > j) {
                    i = 0;
                    j++;
                }
            }
            for (; all - at > 2 * WIDTH; at += 3 * WIDTH) {
                NAME(add_quartics)(q, count, pairs, at, 3);
            }
            if (all - at > WIDTH) {
                NAME(add_quartics)(q, count, pairs, at, 2);
            } else if (all > at) {
                NAME(add_quartics)(q, count, pairs, at, 1);
            }
        }
    }
}
