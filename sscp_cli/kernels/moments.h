/* What the loops in moments_loops.h work on, and the reading of typed columns into rows. */

#include <limits.h>

#include "common.h"
#include "product.h"
#include "quartics.h"

/* A row of a tile is a 1, then the dense columns, padded with zeros to a multiple of LANES.
 * One that fits in FEW_LANES has just those, unless a vector is wider. */
enum {
    FEW_LANES = 4,
    LANES = 8,
    WIDEST = 64
};
enum {
    MOST_SWEEPS = 3,             /* over a group's rows, while its shift is far from its mean */
    GROUPS_AHEAD = 4,            /* how far ahead the sums that are added to are fetched */
    BYTES_AHEAD = 2048,          /* and how far ahead the sorted rows are */
    FEW_ROWS = 8,                /* an extended sum of up to this many has less rounding */
    HASHED_ROWS = 8 * TILE_ROWS, /* the values that are hashed together */
    LONG_RUN = 4 * TILE_ROWS,    /* so many rows of one group are summed where they lie */
    SORTED_CELLS = 3 << 20,      /* more values than this are sorted a range of groups at a time */
    MOST_RANGES = 3,             /* but in about this many at most, since each reads every row */
    HUGE_PAGE = 2 << 20,         /* in bytes */
    MET_INFINITY = -1,           /* in place of a count of rows */
};

/* The place of each value in a run of LANES. */
static const double PLACES[LANES] = {0, 1, 2, 3, 4, 5, 6, 7};

/* Rounding relative to a sum of squares, as in core/moments.py. */
static const double DOUBLE_NOISE = 0x1p-49;
static const double EXTENDED_NOISE = 0x1p-102;
static const double EXTENDED_SUM_NOISE = 0x1p-99; /* for more than FEW_ROWS */
/* What one product may lose by underflow. */
static const double SMALLEST_DOUBLE = 5e-324;
/* A column is constant if centring leaves at most this share of its sum of squares. */
static const double DOUBLE_CONSTANT_SHARE = 1e-12;
static const double EXTENDED_CONSTANT_SHARE = 1e-24;
/* A shift is far from the mean if centring takes more than this share of a sum of squares. */
static const double FAR_SHIFT_SHARE = 0.875;
/* No double but zero has a square that underflows once it is multiplied by this. */
static const double MAGNIFIER = 0x1p600;
/* Dekker's factor, which splits a double into halves. */
static const double SPLITTER = 0x1p27 + 1;
/* Every NaN is hashed as this one, which is NumPy's. */
static const uint64_t NAN_BITS = 0x7FF8000000000000u;

/* The format characters of Arrow's C data interface, as in `columns.TYPES`. */
enum {
    ARROW_FLOAT64 = 'g',
    ARROW_FLOAT32 = 'f',
    ARROW_INT64 = 'l',
    ARROW_INT32 = 'i',
    ARROW_INT16 = 's',
    ARROW_INT8 = 'c',
    ARROW_UINT64 = 'L',
    ARROW_UINT32 = 'I',
    ARROW_UINT16 = 'S',
    ARROW_UINT8 = 'C',
};

/* Values of an Arrow type, with Arrow's validity bits if any. */
typedef struct {
    const void *values;
    const uint8_t *valid;
    int64_t offset;
    char format;
} Column;

/* The fields of a stack of Moments. `cross_lo` is NULL in double precision. */
typedef struct {
    int64_t groups, width;
    double *n, *total_hi, *total_lo, *center_hi, *center_lo, *cross_hi, *cross_lo, *noise;
} Stack;

/* Rows to be summed. A pointer is NULL where that part is absent. */
typedef struct {
    int64_t rows, dense, stride;
    Column columns[WIDEST], lows[WIDEST];
    int has_lows;
    const double *weight_hi, *weight_lo, *freq;
    const int64_t *codes;
    int needs_sorting; /* whether the rows are first to be sorted by those codes */
    const uint8_t *skip;
    /* Sparse columns by row; without `starts`, `per_row` in each, and without values, all ones. */
    const int64_t *starts, *indexes;
    int64_t per_row;
    const double *values_hi, *values_lo;
    /* Results beside the stack: NaNs by column, and each sum of squares before its centring. */
    int64_t *missing;
    double *raw;
    int64_t *used; /* the number of rows, in all groups */
} Rows;

/* A range: of groups, or of one group's rows among those that are sorted by group. */
typedef struct {
    int64_t first, stop;
} Span;

/* If each group's rows lie together, in runs that are long on the whole, make those its span.
 * Otherwise the spans stay as zeros, and the result is 0. */
static int find_runs(const Rows *in, int64_t groups, Span *spans) {
    if (!in->codes) {
        spans[0].stop = in->rows;
        return 1;
    }
    int64_t runs = 0;
    for (int64_t first = 0, stop = 0; first < in->rows; first = stop) {
        int64_t g = in->codes[first];
        if (!is_below(g, groups) || spans[g].stop || ++runs > in->rows / LONG_RUN) {
            memset(spans, 0, runs ? (size_t)groups * sizeof(Span) : 0);
            return 0;
        }
        while (stop < in->rows && in->codes[stop] == g) {
            stop++;
        }
        spans[g] = (Span){first, stop};
    }
    return 1;
}

static inline int is_within(int64_t value, Span span) {
    return (value >= span.first) & (value < span.stop);
}

/* Leave each group's number of rows, usable or not, as the stop of its span. Returns the most, or
 * -1 if some row is of no group. */
static int64_t count_rows(const Rows *in, int64_t groups, Span *spans) {
    int64_t most = 0;
    for (int64_t r = 0; r < in->rows; r++) {
        if (is_below(in->codes[r], groups)) {
            spans[in->codes[r]].stop++;
        } else if (!in->skip || !in->skip[r]) {
            return -1;
        }
    }
    for (int64_t g = 0; g < groups; g++) {
        most = spans[g].stop > most ? spans[g].stop : most;
    }
    return most;
}

/* The groups from `first` on whose counted rows fit in the `room`. Their spans start there, empty. */
static Span start_spans(Span *spans, int64_t first, int64_t groups, int64_t room) {
    int64_t g = first;
    for (int64_t used = 0; g < groups && used + spans[g].stop <= room; g++) {
        int64_t count = spans[g].stop;
        spans[g] = (Span){used, used};
        used += count;
    }
    return (Span){first, g};
}

/* Copy a short row four values at a time, with an overlap at its end. */
static inline void copy_values(double *to, const double *from, int64_t count) {
    if (count < FEW_LANES) {
        to[0] = from[0];
        to[count / 2] = from[count / 2];
        to[count - 1] = from[count - 1];
        return;
    }
    for (int64_t j = 0; j < count; j += FEW_LANES) {
        int64_t at = smaller(j, count - FEW_LANES);
        memcpy(to + at, from + at, FEW_LANES * sizeof(double));
    }
}

/* The sums of one group so far, about `shift`, and room to work in. */
typedef struct {
    double hi[TILE_ROWS * WIDEST], lo[TILE_ROWS * WIDEST];
    double weighted_hi[TILE_ROWS * WIDEST], weighted_lo[TILE_ROWS * WIDEST];
    double gram_hi[WIDEST * WIDEST], gram_lo[WIDEST * WIDEST];
    double shift_hi[WIDEST], shift_lo[WIDEST], varies[WIDEST];
    int64_t ids[TILE_ROWS], used;
    double *side_hi, *side_lo; /* each sparse column times the dense ones */
    /* With groups, the rows sorted by group: each is its number in the input, then its values. */
    double *sorted_hi, *sorted_lo;
    DD *scaled;
} Work;

/* NaN for each null among `count` values from `first` on, which are `stride` apart in `out`. */
static inline void mark_nulls(const Column *c, int64_t first, int64_t count, double *out,
                              int64_t stride) {
    int64_t at = first + c->offset;
    for (int64_t index = at / CHAR_BIT; c->valid && index * CHAR_BIT < at + count; index++) {
        for (unsigned nulls = (uint8_t)~c->valid[index]; nulls; nulls &= nulls - 1) {
            int64_t r = index * CHAR_BIT + __builtin_ctz(nulls) - at;
            if (r >= 0 && r < count) {
                out[r * stride] = NAN;
            }
        }
    }
}

/* A tile's worth of the values at `place` in its rows, if they are doubles; otherwise zeros. */
static inline const double *doubles_at(const Rows *in, int64_t place, int64_t first) {
    static const double zeros[TILE_ROWS];
    if (place < 1 || place > in->dense || in->columns[place - 1].format != ARROW_FLOAT64) {
        return zeros;
    }
    const Column *c = in->columns + place - 1;
    return (const double *)c->values + c->offset + first;
}

#define COPY_AS(type)                                                                              \
    for (int64_t r = 0; r < count; r++)                                                            \
        out[r * stride] = (double)((const type *)c->values)[at + r];                               \
    for (size_t ahead = 0; ahead < TILE_ROWS * sizeof(type); ahead += CACHE_LINE)                  \
        __builtin_prefetch((void *)((uintptr_t)c->values + (at + count) * sizeof(type) + ahead));  \
    break

/* `count` values from `first` on, as doubles `stride` apart, with NaN for null. */
static inline void read_column(const Column *c, int64_t first, int64_t count, double *out,
                               int64_t stride) {
    int64_t at = first + c->offset;
    switch (c->format) {
    case ARROW_FLOAT64:
        COPY_AS(double);
    case ARROW_FLOAT32:
        COPY_AS(float);
    case ARROW_INT64:
        COPY_AS(int64_t);
    case ARROW_INT32:
        COPY_AS(int32_t);
    case ARROW_INT16:
        COPY_AS(int16_t);
    case ARROW_INT8:
        COPY_AS(int8_t);
    case ARROW_UINT64:
        COPY_AS(uint64_t);
    case ARROW_UINT32:
        COPY_AS(uint32_t);
    case ARROW_UINT16:
        COPY_AS(uint16_t);
    case ARROW_UINT8:
        COPY_AS(uint8_t);
    }
    mark_nulls(c, first, count, out, stride);
}

static inline DD load(const double *hi, const double *lo, int64_t at) {
    return (DD){hi[at], lo ? lo[at] : 0.0};
}

/* Add to an element of an array, which has low parts only in extended precision. */
static inline void add_to(double *hi, double *lo, int64_t at, DD value) {
    if (!lo) {
        hi[at] += value.hi;
        return;
    }
    DD sum = dd_add((DD){hi[at], lo[at]}, value);
    hi[at] = sum.hi;
    lo[at] = sum.lo;
}

/* Start to fetch the first cells of each of a group's fields. */
static inline void prefetch_group(const Stack *stack, int64_t g) {
    int64_t at = g * stack->width;
    __builtin_prefetch(stack->n + g, 1);
    __builtin_prefetch(stack->total_hi + g, 1);
    __builtin_prefetch(stack->total_lo + g, 1);
    __builtin_prefetch(stack->center_hi + at, 1);
    __builtin_prefetch(stack->center_lo + at, 1);
    __builtin_prefetch(stack->noise + at, 1);
    __builtin_prefetch(stack->cross_hi + at * stack->width, 1);
}
