/* Sums of the entries of stacks, as `Moments.__add__` gives them, with one sum in each lane of a
 * vector. It is a part of moments_loops.h, whose macros it uses. */

#define ENTRIES_AHEAD 3
#define VECTOR_DD NAME(vector_dd)
typedef struct {
    VECTOR hi, lo;
} VECTOR_DD;
#define MASK NAME(mask)
typedef int64_t MASK __attribute__((vector_size(WIDTH * sizeof(double))));
#define WHERE(mask, values) ((VECTOR)((MASK)(mask) & (MASK)(values)))
#define MAGNITUDE(values) WHERE(~(MASK)ALL(-0.0), values)

/* An entry of a stack for each lane. One that is not `present` has no rows, and names entry 0. */
#define ENTRIES NAME(entries)
typedef struct {
    int64_t at[WIDTH];
    MASK present;
} ENTRIES;

/* The first `count` of these entries, of which -1 has no rows. */
INLINE ENTRIES NAME(entries_of)(const int64_t *given, int count) {
    ENTRIES entries;
    int64_t present[WIDTH];
    for (int lane = 0; lane < WIDTH; lane++) {
        int64_t entry = lane < count ? given[lane] : -1;
        entries.at[lane] = entry < 0 ? 0 : entry;
        present[lane] = entry < 0 ? 0 : -1;
    }
    memcpy(&entries.present, present, sizeof present);
    return entries;
}

INLINE VECTOR_DD NAME(lanes_normalised)(VECTOR large, VECTOR small) {
    VECTOR sum = large + small;
    return (VECTOR_DD){sum, small - (sum - large)};
}

INLINE VECTOR_DD NAME(lanes_add)(VECTOR_DD a, VECTOR_DD b) {
    VECTOR sum = a.hi + b.hi;
    VECTOR part = sum - a.hi;
    return NAME(lanes_normalised)(sum, (a.hi - (sum - part)) + (b.hi - part) + a.lo + b.lo);
}

INLINE VECTOR_DD NAME(lanes_subtract)(VECTOR_DD a, VECTOR_DD b) {
    return NAME(lanes_add)(a, (VECTOR_DD){-b.hi, -b.lo});
}

INLINE VECTOR_DD NAME(lanes_times)(VECTOR_DD a, VECTOR_DD b) {
    VECTOR product = a.hi * b.hi;
    VECTOR error = VECTOR_ERROR(a.hi, b.hi, product);
    return NAME(lanes_normalised)(product, error + a.lo * b.hi + b.lo * a.hi);
}

/* a / b, or a where b is zero. */
INLINE VECTOR_DD NAME(lanes_over)(VECTOR_DD a, VECTOR_DD b) {
    b.hi += WHERE(b.hi == 0, ALL(1.0));
    VECTOR_DD first = {a.hi / b.hi, ALL(0.0)};
    VECTOR_DD rest = NAME(lanes_subtract)(a, NAME(lanes_times)(b, first));
    return NAME(lanes_normalised)(first.hi, rest.hi / b.hi);
}

/* Cell `at` of each of some entries of `size` cells, or zeros if there are no `cells`. */
INLINE VECTOR NAME(gather)(const double *cells, const ENTRIES *entries, int64_t size, int64_t at) {
    if (!cells) {
        return ALL(0.0);
    }
#define CELL(lane) cells[entries->at[lane] * size + at]
#if WIDTH == 2
    VECTOR found = {CELL(0), CELL(1)};
#elif WIDTH == 4
    VECTOR found = {CELL(0), CELL(1), CELL(2), CELL(3)};
#else
    VECTOR found = {CELL(0), CELL(1), CELL(2), CELL(3), CELL(4), CELL(5), CELL(6), CELL(7)};
#endif
#undef CELL
    return WHERE(entries->present, found);
}

INLINE VECTOR_DD NAME(gather_dd)(const double *hi, const double *lo, const ENTRIES *entries,
                                 int64_t size, int64_t at) {
    return (VECTOR_DD){NAME(gather)(hi, entries, size, at), NAME(gather)(lo, entries, size, at)};
}

/* Set cell `at` of each of the entries that are present. */
INLINE void NAME(scatter)(double *cells, const ENTRIES *entries, int64_t size, int64_t at,
                          VECTOR values) {
#pragma GCC unroll 8
    for (int lane = 0; lane < WIDTH; lane++) {
        if (entries->present[lane]) {
            cells[entries->at[lane] * size + at] = values[lane];
        }
    }
}

/* The sums in progress. `cross` is the upper triangle, by rows. `gap` is room to work in. */
#define LANE_SUMS NAME(lane_sums)
typedef struct {
    VECTOR n;
    VECTOR_DD total;
    VECTOR_DD *center, *gap, *cross;
    VECTOR *noise;
} LANE_SUMS;

/* Sums that are these entries of a stack, in `room` of the size that `room_for_lanes` gives. */
INLINE LANE_SUMS NAME(load_lanes)(const Stack *a, const ENTRIES *from, int64_t width, void *room) {
    LANE_SUMS sums = {.n = NAME(gather)(a->n, from, 1, 0), .center = room};
    sums.total = NAME(gather_dd)(a->total_hi, a->total_lo, from, 1, 0);
    sums.gap = sums.center + width;
    sums.noise = (VECTOR *)(sums.gap + width);
    sums.cross = (VECTOR_DD *)(sums.noise + width);
    VECTOR_DD *cell = sums.cross;
    for (int64_t i = 0; i < width; i++) {
        sums.center[i] = NAME(gather_dd)(a->center_hi, a->center_lo, from, width, i);
        sums.noise[i] = NAME(gather)(a->noise, from, width, i);
        for (int64_t j = i; j < width; j++) {
            *cell++ = NAME(gather_dd)(a->cross_hi, a->cross_lo, from, width * width, i * width + j);
        }
    }
    return sums;
}

/* sums += these entries of b. */
INLINE void NAME(add_lanes)(LANE_SUMS *sums, const Stack *b, const ENTRIES *from, int64_t width) {
    VECTOR_DD weight = NAME(gather_dd)(b->total_hi, b->total_lo, from, 1, 0);
    VECTOR_DD total = NAME(lanes_add)(sums->total, weight);
    VECTOR_DD share = NAME(lanes_over)(weight, total);
    VECTOR_DD pull = NAME(lanes_times)(sums->total, share);
    VECTOR_DD *gap = sums->gap;
    sums->total = total;
    sums->n += NAME(gather)(b->n, from, 1, 0);
    for (int64_t j = 0; j < width; j++) {
        VECTOR_DD mean = sums->center[j];
        VECTOR_DD other = NAME(gather_dd)(b->center_hi, b->center_lo, from, width, j);
        gap[j] = NAME(lanes_subtract)(other, mean);
        VECTOR reach = gap[j].hi;
        /* In extended precision the last bit of a mean counts too, if it dwarfs the spread. */
        if (b->cross_lo) {
            reach = MAGNITUDE(reach) + WHERE(reach != 0, MAGNITUDE(mean.hi) / 8);
        }
        sums->noise[j] += (b->cross_lo ? EXTENDED_NOISE : DOUBLE_NOISE) * pull.hi * reach * reach +
                          NAME(gather)(b->noise, from, width, j);
        sums->center[j] = NAME(lanes_add)(mean, NAME(lanes_times)(gap[j], share));
    }
    /* The low parts are carried in double precision too, so that a long sum is rounded once. */
    VECTOR_DD *cell = sums->cross;
    for (int64_t i = 0; i < width; i++) {
        VECTOR_DD pulled = NAME(lanes_times)(gap[i], pull);
        for (int64_t j = i; j < width; j++, cell++) {
            VECTOR_DD other =
                NAME(gather_dd)(b->cross_hi, b->cross_lo, from, width * width, i * width + j);
            other = NAME(lanes_add)(other, NAME(lanes_times)(pulled, gap[j]));
            *cell = NAME(lanes_add)(*cell, other);
        }
    }
}

/* Overwrite these entries of `out` with the sums. */
INLINE void NAME(store_lanes)(const LANE_SUMS *sums, Stack *out, const ENTRIES *to, int64_t width) {
    NAME(scatter)(out->n, to, 1, 0, sums->n);
    NAME(scatter)(out->total_hi, to, 1, 0, sums->total.hi);
    NAME(scatter)(out->total_lo, to, 1, 0, sums->total.lo);
    const VECTOR_DD *cell = sums->cross;
    for (int64_t i = 0; i < width; i++) {
        NAME(scatter)(out->noise, to, width, i, sums->noise[i]);
        NAME(scatter)(out->center_hi, to, width, i, sums->center[i].hi);
        NAME(scatter)(out->center_lo, to, width, i, sums->center[i].lo);
        for (int64_t j = i; j < width; j++, cell++) {
            NAME(scatter)(out->cross_hi, to, width * width, i * width + j, cell->hi);
            NAME(scatter)(out->cross_hi, to, width * width, j * width + i, cell->hi);
            if (out->cross_lo) {
                NAME(scatter)(out->cross_lo, to, width * width, i * width + j, cell->lo);
                NAME(scatter)(out->cross_lo, to, width * width, j * width + i, cell->lo);
            }
        }
    }
}

/* Start to fetch an entry that will soon be added. */
INLINE void NAME(fetch_entry)(const Stack *b, int64_t entry, int64_t width) {
    const double *fields[] = {b->n,         b->total_hi, b->total_lo, b->center_hi,
                              b->center_lo, b->noise,    b->cross_hi, b->cross_lo};
    int64_t sizes[] = {1, 1, 1, width, width, width, width * width, width * width};
    for (size_t k = 0; k < sizeof sizes / sizeof *sizes; k++) {
        if (fields[k]) {
            __builtin_prefetch(fields[k] + entry * sizes[k]);
        }
    }
}

INLINE void NAME(add_entries_of)(Stack *out, const Stack *a, const int64_t *left, const Stack *b,
                                 const int64_t *right, int64_t width, void *room) {
    for (int64_t k = 0; k < out->groups; k += WIDTH) {
        int count = (int)smaller(out->groups - k, WIDTH);
        int64_t places[WIDTH];
        for (int lane = 0; lane < WIDTH; lane++) {
            places[lane] = k + lane;
        }
        ENTRIES first = NAME(entries_of)(left + k, count);
        ENTRIES second = NAME(entries_of)(right + k, count);
        ENTRIES to = NAME(entries_of)(places, count);
        LANE_SUMS sums = NAME(load_lanes)(a, &first, width, room);
        NAME(add_lanes)(&sums, b, &second, width);
        NAME(store_lanes)(&sums, out, &to, width);
    }
}

/* Entry k of `out` = entry `left[k]` of a + entry `right[k]` of b, where -1 has no rows. */
static TARGET void NAME(add_entries)(Stack *out, const Stack *a, const int64_t *left,
                                     const Stack *b, const int64_t *right, void *room) {
    if (out->width == 2) { /* a line's loops are worth unrolling */
        NAME(add_entries_of)(out, a, left, b, right, 2, room);
    } else {
        NAME(add_entries_of)(out, a, left, b, right, out->width, room);
    }
}

INLINE void NAME(running_sums_of)(Stack *out, const Stack *b, const int64_t *entries, int64_t runs,
                                  const int64_t *starts, const int64_t *lengths, int64_t width,
                                  void *room) {
    for (int64_t k = 0; k < runs; k += WIDTH) {
        int count = (int)smaller(runs - k, WIDTH);
        ENTRIES none = NAME(entries_of)(entries, 0);
        LANE_SUMS sums = NAME(load_lanes)(b, &none, width, room);
        for (int64_t rank = 0, is_left = 1; is_left; rank++) {
            int64_t places[WIDTH], added[WIDTH];
            is_left = 0;
            for (int lane = 0; lane < WIDTH; lane++) {
                int64_t left = lane < count ? lengths[k + lane] - rank : 0;
                places[lane] = left > 0 ? starts[k + lane] + rank : -1;
                added[lane] = left > 0 ? entries[places[lane]] : -1;
                is_left |= left > 1;
                if (left > ENTRIES_AHEAD) {
                    NAME(fetch_entry)(b, entries[places[lane] + ENTRIES_AHEAD], width);
                }
            }
            ENTRIES from = NAME(entries_of)(added, WIDTH);
            ENTRIES to = NAME(entries_of)(places, WIDTH);
            NAME(add_lanes)(&sums, b, &from, width);
            NAME(store_lanes)(&sums, out, &to, width);
        }
    }
}

/* In each run of places, place k of `out` = the sum of b's `entries` from the run's start to k. */
static TARGET void NAME(running_sums)(Stack *out, const Stack *b, const int64_t *entries,
                                      int64_t runs, const int64_t *starts, const int64_t *lengths,
                                      void *room) {
    if (out->width == 2) {
        NAME(running_sums_of)(out, b, entries, runs, starts, lengths, 2, room);
    } else {
        NAME(running_sums_of)(out, b, entries, runs, starts, lengths, out->width, room);
    }
}

#undef ENTRIES_AHEAD
#undef LANE_SUMS
#undef VECTOR_DD
#undef MASK
#undef WHERE
#undef MAGNITUDE
#undef ENTRIES
