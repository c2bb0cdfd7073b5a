/* Sums by level, and counts of pairs of levels. Each returns 0 if an index is out of range. */

/* Add each row's count, weight and weighted shifted values to the row of `sums` for its level.
 * The rounding of each addition goes to `errors`. `values` has a row for each column, and `tile`
 * is room for TILE_ROWS rows of `sums`. */
static int sum_by_level(int64_t rows, int64_t width, int64_t levels, const int32_t *codes,
                        const double *values, const double *shift, const double *weight,
                        const double *freq, double *restrict sums, double *restrict errors,
                        double *restrict tile) {
    const int64_t stride = width + 2;
    for (int64_t first = 0; first < rows; first += TILE_ROWS) {
        int64_t count = rows - first < TILE_ROWS ? rows - first : TILE_ROWS;
        for (int64_t r = 0; r < count; r++) {
            if ((uint64_t)codes[first + r] >= (uint64_t)levels) return 0;
            __builtin_prefetch(sums + codes[first + r] * stride), __builtin_prefetch(errors + codes[first + r] * stride);
            tile[r * stride] = freq ? freq[first + r] : 1, tile[r * stride + 1] = weight ? weight[first + r] : 1;
        }
        for (int64_t j = 0; j < width; j++)
            for (int64_t r = 0; r < count; r++)
                tile[r * stride + j + 2] = (weight ? weight[first + r] : 1) * (values[j * rows + first + r] - shift[j]);
        for (int64_t r = 0; r < count; r++)
            for (int64_t j = 0, at = codes[first + r] * stride; j < stride; j++) {
                DD sum = two_sum(sums[at + j], tile[r * stride + j]);
                sums[at + j] = sum.hi, errors[at + j] += sum.lo;
            }
    }
    return 1;
}

/* From each row's `values`, which have a row for each column, take its level's row of `table`. */
static int less_levels(int64_t rows, int64_t width, int64_t levels, const int32_t *codes,
                       const double *restrict table, double *restrict values) {
    for (int64_t first = 0; first < rows; first += TILE_ROWS) {
        int64_t stop = rows - first < TILE_ROWS ? rows : first + TILE_ROWS;
        for (int64_t r = first; r < stop; r++)
            if ((uint64_t)codes[r] >= (uint64_t)levels) return 0;
        for (int64_t j = 0; j < width; j++)
            for (int64_t r = first; r < stop; r++) values[j * rows + r] -= table[codes[r] * width + j];
    }
    return 1;
}

/* Pairs of levels. Without `count` each counts once, and without `weight` there are none. */
typedef struct { int32_t *first, *second; double *count, *weight; long long size; } Pairs;
/* The new place of each level. */
typedef struct { const int32_t *places; long long size; } Places;

/* One step of a counting sort by first level: put each pair at its level's cursor, and move that
 * on. With no `out`, the cursors only count. */
static int place_pairs(const Pairs *in, Places a, Places b, int64_t *cursors, int64_t levels, Pairs *out) {
    for (int64_t i = 0; i < in->size; i++) {
        if ((uint64_t)in->first[i] >= (uint64_t)a.size || (uint64_t)in->second[i] >= (uint64_t)b.size) return 0;
        int32_t first = a.places[in->first[i]];
        if ((uint64_t)first >= (uint64_t)levels) return 0;
        int64_t at = cursors[first]++;
        if (!out->second) continue;
        if ((uint64_t)at >= (uint64_t)out->size) return 0;
        out->second[at] = b.places[in->second[i]], out->count[at] = in->count ? in->count[i] : 1;
        if (out->weight) out->weight[at] = in->weight ? in->weight[i] : out->count[at];
    }
    return 1;
}

/* Add up equal pairs in place, once they are sorted by first level and `ends` says where each
 * level's end. `where` is a zero for each second level. */
static int merge_pairs(Pairs *p, const int64_t *ends, int64_t firsts, int64_t *where, int64_t seconds) {
    int64_t kept = 0;
    for (int64_t first = 0, i = 0; first < firsts; first++) {
        if (ends[first] > p->size) return 0;
        for (int64_t start = kept; i < ends[first]; i++) {
            int32_t second = p->second[i];
            if ((uint64_t)second >= (uint64_t)seconds) return 0;
            int known = where[second] > start;
            int64_t at = known ? where[second] - 1 : kept++;
            p->first[at] = (int32_t)first, p->second[at] = second, where[second] = at + 1;
            p->count[at] = p->count[i] + (known ? p->count[at] : 0);
            if (p->weight) p->weight[at] = p->weight[i] + (known ? p->weight[at] : 0);
        }
    }
    p->size = kept;
    return 1;
}

/* A sparse matrix by rows, and two dense ones whose rows are `stride` apart. */
typedef struct {
    long long rows, columns, stride;
    const int32_t *starts, *indexes;
    const double *values, *dense;
    double *out;
} Product;

/* out += the matrix, or its transpose, times `width` columns of `dense` from `first` on. */
static inline __attribute__((always_inline)) int multiply_run(const Product *p, int transposed, int64_t first, const int width) {
    for (int64_t i = 0; i < p->rows; i++) {
        double row[16];
        for (int j = 0; j < width; j++) row[j] = transposed ? p->dense[i * p->stride + first + j] : 0;
        for (int64_t at = p->starts[i]; at < p->starts[i + 1]; at++) {
            if ((uint64_t)p->indexes[at] >= (uint64_t)p->columns) return 0;
            int64_t other = p->indexes[at] * p->stride + first;
            double value = p->values[at];
            if (transposed)
                for (int j = 0; j < width; j++) p->out[other + j] += value * row[j];
            else
                for (int j = 0; j < width; j++) row[j] += value * p->dense[other + j];
        }
        for (int j = 0; !transposed && j < width; j++) p->out[i * p->stride + first + j] += row[j];
    }
    return 1;
}

/* A loop of known width keeps its row in registers. */
static int multiply_pairs(const Product *p, int transposed) {
#define RUN(n) case n: sound = transposed ? multiply_run(p, 1, first, n) : multiply_run(p, 0, first, n); break
    int sound = 1;
    for (int64_t first = 0; sound && first < p->stride; first += 16)
        switch (p->stride - first < 16 ? p->stride - first : 16) {
            RUN(1); RUN(2); RUN(3); RUN(4); RUN(5); RUN(6); RUN(7); RUN(8);
            RUN(9); RUN(10); RUN(11); RUN(12); RUN(13); RUN(14); RUN(15); RUN(16);
        }
    return sound;
#undef RUN
}
