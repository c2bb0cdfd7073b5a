/* What the loops in moments_loops.h work on, and the reading of typed columns into rows. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* A row of a tile is a 1, then the dense columns, padded with zeros to a multiple of LANES. */
enum { TILE_ROWS = 64, LANES = 8, WIDEST = 64 };
enum { DONE, HAS_INFINITY, OUT_OF_MEMORY, BAD_INDEX };

typedef struct { double hi, lo; } DD;

/* Values of an Arrow type, by its format character, with Arrow's validity bits if any. */
typedef struct { const void *values; const uint8_t *valid; int64_t offset; char type; } Column;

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

/* The sums of one group so far, about `shift`, and room to work in. */
typedef struct {
    double hi[TILE_ROWS * WIDEST], lo[TILE_ROWS * WIDEST];
    double weighted_hi[TILE_ROWS * WIDEST], weighted_lo[TILE_ROWS * WIDEST];
    double gram_hi[WIDEST * WIDEST], gram_lo[WIDEST * WIDEST];
    double shift_hi[WIDEST], shift_lo[WIDEST], varies[WIDEST];
    int64_t ids[TILE_ROWS], used;
    double *side_hi, *side_lo; /* each sparse column times the dense ones */
    double *all_hi, *all_lo;   /* with groups, every row, and `order` sorted by group */
    int64_t *order, sorted;
    DD *scaled;
} Work;

#define COPY_AS(type)                                                                              \
    for (int64_t r = 0; r < count; r++) out[r * stride] = (double)((const type *)c->values)[at + r]; \
    for (size_t ahead = 0; ahead < TILE_ROWS * sizeof(type); ahead += 64)                          \
        __builtin_prefetch((void *)((uintptr_t)c->values + (at + count) * sizeof(type) + ahead));  \
    break

/* `count` values from `first` on, as doubles `stride` apart, with NaN for null. */
static inline void read_column(const Column *c, int64_t first, int64_t count, double *out,
                               int64_t stride) {
    int64_t at = first + c->offset;
    switch (c->type) {
    case 'g': COPY_AS(double);
    case 'f': COPY_AS(float);
    case 'l': COPY_AS(int64_t);
    case 'i': COPY_AS(int32_t);
    case 's': COPY_AS(int16_t);
    case 'c': COPY_AS(int8_t);
    case 'L': COPY_AS(uint64_t);
    case 'I': COPY_AS(uint32_t);
    case 'S': COPY_AS(uint16_t);
    default: COPY_AS(uint8_t);
    }
    for (int64_t index = at / 8; c->valid && index * 8 < at + count; index++)
        for (unsigned nulls = (uint8_t)~c->valid[index]; nulls; nulls &= nulls - 1) {
            int64_t r = index * 8 + __builtin_ctz(nulls) - at;
            if (r >= 0 && r < count) out[r * stride] = NAN;
        }
}

static inline DD two_sum(double a, double b) {
    double sum = a + b, part = sum - a;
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

static inline DD dd_subtract(DD a, DD b) { return dd_add(a, (DD){-b.hi, -b.lo}); }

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
    hi[at] = sum.hi, lo[at] = sum.lo;
}

/* The SplitMix64 finaliser. */
static inline uint64_t mix(uint64_t bits) {
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9u;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBu;
    return bits ^ (bits >> 31);
}
