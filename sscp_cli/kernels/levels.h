/* Sums by level, counts of pairs of levels, and products with the sparse matrix of those counts. */

#include "common.h"

/* The cells of a level's sums, as in core/effects.py. */
enum {
    LEVEL_COUNT,
    LEVEL_WEIGHT
};

/* Rows that each have a level. `values` has a row for each column, and `weight` one for each of the
 * `weightings`. `weight` and `freq` may be NULL. */
typedef struct {
    int64_t rows, width, weightings, levels;
    const int32_t *codes;
    const double *values, *shift, *weight, *freq;
} CodedRows;

/* For `count` rows from `first` on, put one weighting's weight and weighted values in a tile. */
static void weigh_tile(CodedRows in, int64_t weighting, int64_t first, int64_t count,
                       double *restrict tile, int64_t stride) {
    const double *weight = in.weight ? in.weight + weighting * in.rows + first : NULL;
    for (int64_t r = 0; r < count; r++) {
        tile[r * stride] = weight ? weight[r] : 1;
    }
    for (int64_t j = 0; j < in.width; j++) {
        for (int64_t r = 0; r < count; r++) {
            double shifted = in.values[j * in.rows + first + r] - in.shift[j];
            tile[r * stride + 1 + j] = (weight ? weight[r] : 1) * shifted;
        }
    }
}

static inline void prefetch_row(const double *row, int64_t width) {
    for (int64_t j = 0; j < smaller(width, 64); j += 8) {
        __builtin_prefetch(row + j, 1);
    }
}

/* Add each row's count, and its weight and weighted shifted values for each weighting, to the row
 * of `sums` for its level. The rounding of each addition goes to `errors`, unless that is NULL.
 * `tile` is room for TILE_ROWS rows of `sums`. */
static Status sum_by_level(CodedRows in, double *restrict sums, double *restrict errors,
                           double *restrict tile) {
    const int64_t stride = LEVEL_WEIGHT + in.weightings * (1 + in.width);
    for (int64_t first = 0; first < in.rows; first += TILE_ROWS) {
        int64_t count = smaller(in.rows - first, TILE_ROWS);
        for (int64_t r = 0; r < count; r++) {
            int64_t level = in.codes[first + r];
            if (!is_below(level, in.levels)) {
                return BAD_INDEX;
            }
            prefetch_row(sums + level * stride, stride);
            prefetch_row((errors ? errors : sums) + level * stride, 1);
            tile[r * stride + LEVEL_COUNT] = in.freq ? in.freq[first + r] : 1;
        }
        for (int64_t k = 0; k < in.weightings; k++) {
            weigh_tile(in, k, first, count, tile + LEVEL_WEIGHT + k * (1 + in.width), stride);
        }
        for (int64_t r = 0; r < count; r++) {
            int64_t at = in.codes[first + r] * stride;
            for (int64_t j = 0; !errors && j < stride; j++) {
                sums[at + j] += tile[r * stride + j];
            }
            for (int64_t j = 0; errors && j < stride; j++) {
                DD sum = two_sum(sums[at + j], tile[r * stride + j]);
                sums[at + j] = sum.hi;
                errors[at + j] += sum.lo;
            }
        }
    }
    return DONE;
}

/* Add each of some rows of `sums` to the row of `total` at its place. */
static Status add_at_places(int64_t rows, int64_t width, int64_t levels, const int32_t *places,
                            const double *restrict sums, double *restrict total) {
    const int64_t ahead = 8;
    for (int64_t r = 0; r < rows; r++) {
        if (!is_below(places[r], levels)) {
            return BAD_INDEX;
        }
        if (r + ahead < rows && is_below(places[r + ahead], levels)) {
            prefetch_row(total + places[r + ahead] * width, width);
        }
        for (int64_t j = 0; j < width; j++) {
            total[places[r] * width + j] += sums[r * width + j];
        }
    }
    return DONE;
}

/* From each row's `values`, which have a row for each column, take its level's row of `table`. */
static Status subtract_by_level(int64_t rows, int64_t width, int64_t levels, const int32_t *codes,
                                const double *restrict table, double *restrict values) {
    for (int64_t first = 0; first < rows; first += TILE_ROWS) {
        int64_t stop = rows - first < TILE_ROWS ? rows : first + TILE_ROWS;
        for (int64_t r = first; r < stop; r++) {
            if (!is_below(codes[r], levels)) {
                return BAD_INDEX;
            }
        }
        for (int64_t j = 0; j < width; j++) {
            for (int64_t r = first; r < stop; r++) {
                values[j * rows + r] -= table[codes[r] * width + j];
            }
        }
    }
    return DONE;
}

/* Pairs of levels. Without `count` each counts once, and without `weight` there are none. */
typedef struct {
    int32_t *first, *second;
    double *count, *weight;
    int64_t size;
} Pairs;
/* The new place of each level. */
typedef struct {
    const int32_t *places;
    int64_t size;
} Places;

/* One step of a counting sort by first level: put each pair at its level's cursor, and move that
 * on. Where `out` has no arrays, the cursors only count. */
static Status place_pairs(const Pairs *in, Places firsts, Places seconds, int64_t *cursors,
                          int64_t levels, Pairs *out) {
    for (int64_t i = 0; i < in->size; i++) {
        if (!is_below(in->first[i], firsts.size) || !is_below(in->second[i], seconds.size)) {
            return BAD_INDEX;
        }
        int32_t first = firsts.places[in->first[i]];
        if (!is_below(first, levels)) {
            return BAD_INDEX;
        }
        int64_t at = cursors[first]++;
        if (!out->second) {
            continue;
        }
        if (!is_below(at, out->size)) {
            return BAD_INDEX;
        }
        out->second[at] = seconds.places[in->second[i]];
        out->count[at] = in->count ? in->count[i] : 1;
        if (out->weight) {
            out->weight[at] = in->weight ? in->weight[i] : out->count[at];
        }
    }
    return DONE;
}

/* Add up equal pairs in place, once they are sorted by first level and `ends` says where each
 * level's end. `where` is a zero for each second level. */
static Status merge_pairs(Pairs *p, const int64_t *ends, int64_t firsts, int64_t *where,
                          int64_t seconds) {
    int64_t kept = 0;
    for (int64_t first = 0, i = 0; first < firsts; first++) {
        if (ends[first] > p->size) {
            return BAD_INDEX;
        }
        for (int64_t start = kept; i < ends[first]; i++) {
            int32_t second = p->second[i];
            if (!is_below(second, seconds)) {
                return BAD_INDEX;
            }
            int known = where[second] > start;
            int64_t at = known ? where[second] - 1 : kept++;
            p->first[at] = (int32_t)first;
            p->second[at] = second;
            where[second] = at + 1;
            p->count[at] = p->count[i] + (known ? p->count[at] : 0);
            if (p->weight) {
                p->weight[at] = p->weight[i] + (known ? p->weight[at] : 0);
            }
        }
    }
    p->size = kept;
    return DONE;
}

/* A sparse matrix by rows, and two dense ones whose rows are `stride` apart. */
typedef struct {
    int64_t rows, columns, stride;
    const int32_t *starts, *indexes;
    const double *values, *dense;
    double *out;
} Product;

/* The most columns of a product that are done together. */
enum {
    WIDEST_RUN = 16
};

/* out += the matrix, or its transpose, times `width` columns of `dense` from `first` on. */
static inline __attribute__((always_inline)) Status multiply_run(const Product *p, int transposed,
                                                                 int64_t first, const int width) {
    for (int64_t i = 0; i < p->rows; i++) {
        double row[WIDEST_RUN];
        for (int j = 0; j < width; j++) {
            row[j] = transposed ? p->dense[i * p->stride + first + j] : 0;
        }
        for (int64_t at = p->starts[i]; at < p->starts[i + 1]; at++) {
            if (!is_below(p->indexes[at], p->columns)) {
                return BAD_INDEX;
            }
            int64_t other = p->indexes[at] * p->stride + first;
            double value = p->values[at];
            if (transposed) {
                for (int j = 0; j < width; j++) {
                    p->out[other + j] += value * row[j];
                }
            } else {
                for (int j = 0; j < width; j++) {
                    row[j] += value * p->dense[other + j];
                }
            }
        }
        for (int j = 0; !transposed && j < width; j++) {
            p->out[i * p->stride + first + j] += row[j];
        }
    }
    return DONE;
}

/* out += the matrix, or its transpose, times `dense`. A loop of known width keeps its row in
 * registers, so there is one for each width. */
static Status add_sparse_product(const Product *p, int transposed) {
#define RUN(width)                                                                                 \
    case width:                                                                                    \
        status = transposed ? multiply_run(p, 1, first, width) : multiply_run(p, 0, first, width); \
        break
    int starts_fit = 1;
    for (int64_t i = 0; i < p->rows; i++) {
        starts_fit &= p->starts[i] >= 0 && p->starts[i] <= p->starts[p->rows];
    }
    Status status = starts_fit ? DONE : BAD_INDEX;
    for (int64_t first = 0; status == DONE && first < p->stride; first += WIDEST_RUN) {
        switch (smaller(p->stride - first, WIDEST_RUN)) {
            RUN(1);
            RUN(2);
            RUN(3);
            RUN(4);
            RUN(5);
            RUN(6);
            RUN(7);
            RUN(8);
            RUN(9);
            RUN(10);
            RUN(11);
            RUN(12);
            RUN(13);
            RUN(14);
            RUN(15);
            RUN(WIDEST_RUN);
        }
    }
    return status;
#undef RUN
}
