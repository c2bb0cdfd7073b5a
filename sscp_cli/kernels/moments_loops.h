/* Rows to moments, and the sum of two stacks. Included once for each instruction set, with:
 *
 *   NAME(f)  the function's name there    WIDTH  the doubles in a vector
 *   TARGET   its attributes               FMA    a * b + c on vectors, fused if FUSED
 *   ZIP      the lanes of two vectors from i on, taken in turn
 *
 * Error-free arithmetic needs every other product rounded, so contraction must be off.
 */

#define INLINE static inline __attribute__((always_inline)) TARGET
#define VECTOR NAME(vector)
#define AT(pointer) (*(VECTOR *)(pointer))
#define ALL(value) ((VECTOR)((value) - (VECTOR){0}))
typedef double VECTOR
    __attribute__((vector_size(WIDTH * sizeof(double)), aligned(sizeof(double)), may_alias));
#define MASK NAME(mask)
typedef int64_t MASK __attribute__((vector_size(WIDTH * sizeof(int64_t))));

/* a * b - product, exactly. Without FMA it takes Dekker's split into halves. */
#if FUSED
#define SCALAR_ERROR(a, b, product) __builtin_fma(a, b, -(product))
#define VECTOR_ERROR(a, b, product) FMA(a, b, -(product))
#else
#define TOP(a) ((a) * SPLITTER - ((a) * SPLITTER - (a)))
#define SCALAR_ERROR(a, b, product)                                                                \
    (TOP(a) * TOP(b) - (product) + TOP(a) * ((b) - TOP(b)) + ((a) - TOP(a)) * TOP(b) +             \
     ((a) - TOP(a)) * ((b) - TOP(b)))
#define VECTOR_ERROR SCALAR_ERROR
#endif

INLINE DD NAME(times)(DD a, DD b) {
    double product = a.hi * b.hi;
    return normalised(product, SCALAR_ERROR(a.hi, b.hi, product) + (a.hi * b.lo + a.lo * b.hi));
}

INLINE DD NAME(over)(DD a, DD b) {
    double first = a.hi / b.hi;
    return normalised(first, dd_subtract(a, NAME(times)(b, (DD){first, 0})).hi / b.hi);
}

INLINE DD NAME(root)(DD a) {
    DD root = {sqrt(a.hi), 0};
    if (!(root.hi > 0)) {
        return root;
    }
    return normalised(root.hi, dd_subtract(a, NAME(times)(root, root)).hi / (2 * root.hi));
}

/* hi + lo += a b, for vectors, leaving the sum to be normalised. */
INLINE void NAME(add_product)(VECTOR *hi, VECTOR *lo, VECTOR a, VECTOR a_lo, VECTOR b,
                              VECTOR b_lo) {
    VECTOR product = a * b;
    VECTOR sum = *hi + product;
    VECTOR part = sum - *hi;
    VECTOR error = FMA(a, b_lo, FMA(a_lo, b, VECTOR_ERROR(a, b, product)));
    *lo += ((*hi - (sum - part)) + (product - part)) + error;
    *hi = sum;
}

/* The same into memory, normalised. */
INLINE void NAME(store_sum)(double *hi, double *lo, VECTOR a, VECTOR a_lo, VECTOR b, VECTOR b_lo) {
    VECTOR large = AT(hi);
    VECTOR small = AT(lo);
    NAME(add_product)(&large, &small, a, a_lo, b, b_lo);
    AT(hi) = large + small;
    AT(lo) = small - (AT(hi) - large);
}

/* hi + lo += factor x a row of `count` values, the inner loop of every sum outside the tiles. */
INLINE void NAME(add_scaled)(double *hi, double *lo, DD factor, const double *row,
                             const double *row_lo, int64_t count) {
    for (int64_t j = 0; j < count; j += WIDTH) {
        if (lo) {
            NAME(store_sum)(hi + j, lo + j, ALL(factor.hi), ALL(factor.lo), AT(row + j),
                            AT(row_lo + j));
        } else {
            AT(hi + j) = FMA(ALL(factor.hi), AT(row + j), AT(hi + j));
        }
    }
}

/* matrix += sign x s s', symmetric to the last bit. Rows where s is zero are not touched. */
static TARGET void NAME(add_outer)(double *restrict hi, double *restrict lo, const DD *restrict s,
                                   int64_t width, double sign) {
    for (int64_t i = 0; i < width; i++) {
        DD factor = {sign * s[i].hi, sign * s[i].lo};
        if (factor.hi == 0) {
            continue;
        }
        if (lo) {
            for (int64_t j = 0; j < width; j++) {
                add_to(hi, lo, i * width + j, NAME(times)(factor, s[j]));
            }
        } else {
            for (int64_t j = 0; j < width; j++) {
                hi[i * width + j] += factor.hi * s[j].hi;
            }
        }
    }
}

/* Zero times a value is zero unless the value is infinite or NaN. */
INLINE int NAME(are_finite)(const double *values, int64_t count) {
    VECTOR first = {0};
    VECTOR second = {0};
    int64_t j = 0;
    for (; j + 2 * WIDTH <= count; j += 2 * WIDTH) {
        first = FMA(AT(values + j), ALL(0.0), first);
        second += AT(values + j + WIDTH) * 0.0;
    }
    first += second;
    if (j < count) {
        first += AT(values + j) * 0.0;
    }
    double total = 0;
    for (int lane = 0; lane < WIDTH; lane++) {
        total += first[lane];
    }
    return total == 0;
}

/* Transpose a square of vectors, by interleaving its halves again and again. */
INLINE void NAME(transpose)(VECTOR *square) {
#pragma GCC unroll 3
    for (int span = 1; span < WIDTH; span *= 2) {
        VECTOR zipped[WIDTH];
#pragma GCC unroll 4
        for (int k = 0; k < WIDTH / 2; k++) {
            VECTOR a = square[k];
            VECTOR b = square[k + WIDTH / 2];
            zipped[2 * k] = (VECTOR)ZIP(a, b, 0);
            zipped[2 * k + 1] = (VECTOR)ZIP(a, b, WIDTH / 2);
        }
#pragma GCC unroll 8
        for (int k = 0; k < WIDTH; k++) {
            square[k] = zipped[k];
        }
    }
}

/* Fill a whole tile: the columns of doubles with their values, and all else with zeros. */
INLINE void NAME(read_doubles)(const Rows *in, int64_t first, double *tile) {
    int64_t stride = in->stride;
    for (int64_t j = 0; j < stride; j += WIDTH) {
        const double *columns[WIDTH];
        for (int k = 0; k < WIDTH; k++) {
            columns[k] = doubles_at(in, j + k, first);
        }
        for (int64_t r = 0; r < TILE_ROWS; r += WIDTH) {
            VECTOR square[WIDTH];
#pragma GCC unroll 8
            for (int k = 0; k < WIDTH; k++) {
                square[k] = AT(columns[k] + r);
                uintptr_t next = (uintptr_t)(columns[k] + r) + TILE_ROWS * sizeof(double);
                __builtin_prefetch((void *)next);
            }
            NAME(transpose)(square);
#pragma GCC unroll 8
            for (int k = 0; k < WIDTH; k++) {
                AT(tile + (r + k) * stride + j) = square[k];
            }
        }
    }
}

/* Write `count` rows of the input into a tile, each with its 1 and its padding. */
INLINE void NAME(read_rows)(const Rows *in, int64_t first, int64_t count, double *tile) {
    int64_t stride = in->stride;
    int is_whole = count == TILE_ROWS;
    if (is_whole) {
        NAME(read_doubles)(in, first, tile);
    } else {
        memset(tile, 0, (size_t)(count * stride) * sizeof(double));
    }
    for (int64_t r = 0; r < count; r++) {
        tile[r * stride] = 1;
    }
    for (int64_t j = 0; j < in->dense; j++) {
        const Column *c = in->columns + j;
        if (is_whole && c->format == ARROW_FLOAT64) {
            mark_nulls(c, first, count, tile + j + 1, stride);
        } else {
            read_column(c, first, count, tile + j + 1, stride);
        }
    }
}

/* Read up to a tile of rows and keep the usable ones. Returns how many, or MET_INFINITY. */
INLINE int64_t NAME(read_tile)(const Rows *in, int64_t first, int64_t count, double *hi, double *lo,
                               int64_t *ids, int64_t *missing) {
    int64_t stride = in->stride;
    int64_t kept = 0;
    NAME(read_rows)(in, first, count, hi);
    if (lo) {
        memset(lo, 0, (size_t)(count * stride) * sizeof(double));
    }
    for (int64_t j = 0; lo && in->has_lows && j < in->dense; j++) {
        read_column(in->lows + j, first, count, lo + j + 1, stride);
    }
    int clean = NAME(are_finite)(hi, count * stride);
    if (clean && !in->skip) {
        for (int64_t r = 0; r < count; r++) {
            ids[r] = first + r;
        }
        return count;
    }
    for (int64_t r = 0; r < count; r++) {
        double *row = hi + r * stride;
        int finite = clean || NAME(are_finite)(row, stride);
        for (int64_t j = 0; !finite && j < in->dense; j++) {
            if (isinf(row[j + 1])) {
                return MET_INFINITY;
            }
            if (missing) {
                missing[j] += row[j + 1] != row[j + 1];
            }
        }
        if (!finite || (in->skip && in->skip[first + r])) {
            continue;
        }
        for (int64_t j = 0; kept < r && j < stride; j += WIDTH) {
            AT(hi + kept * stride + j) = AT(row + j);
            if (lo) {
                AT(lo + kept * stride + j) = AT(lo + r * stride + j);
            }
        }
        ids[kept++] = first + r;
    }
    return kept;
}

/* About the tile's mean, and exactly the value of a column that is constant in it. */
INLINE void NAME(choose_shift)(Work *w, int64_t count, int64_t stride, int has_lows) {
    for (int64_t j = 0; j < stride; j += WIDTH) {
        VECTOR first = AT(w->hi + j);
        VECTOR sum = {0};
        for (int64_t r = 1; r < count; r++) {
            sum += AT(w->hi + r * stride + j) - first;
        }
        AT(w->shift_hi + j) = first + sum / (double)count;
        AT(w->shift_lo + j) = ALL(0.0);
        if (has_lows) {
            AT(w->shift_lo + j) = AT(w->lo + j);
        }
    }
    w->shift_hi[0] = 0;
}

INLINE void NAME(shift_and_weigh)(const Rows *in, Work *w, int64_t count, int extended) {
    for (int64_t j = 0; j < in->stride; j += WIDTH) {
        VECTOR shift = AT(w->shift_hi + j);
        VECTOR shift_lo = AT(w->shift_lo + j);
        VECTOR varies = {0};
        for (int64_t r = 0, at = j; r < count; r++, at += in->stride) {
            VECTOR value = AT(w->hi + at);
            VECTOR moved = value - shift;
            VECTOR low = {0};
            if (extended) {
                VECTOR part = moved - value;
                VECTOR large = moved;
                low = ((value - (moved - part)) - (shift + part)) + (AT(w->lo + at) - shift_lo);
                moved = large + low;
                low = low - (moved - large);
                AT(w->lo + at) = low;
            }
            AT(w->hi + at) = moved;
            varies = FMA(moved * MAGNIFIER, moved * MAGNIFIER, varies);
            if (!in->weight_hi) {
                continue;
            }
            DD weight = load(in->weight_hi, in->weight_lo, w->ids[r]);
            VECTOR factor = ALL(weight.hi);
            VECTOR product = factor * moved;
            AT(w->weighted_hi + at) = product;
            if (extended) {
                AT(w->weighted_lo + at) =
                    VECTOR_ERROR(factor, moved, product) + (factor * low + weight.lo * moved);
            }
        }
        AT(w->varies + j) += varies;
    }
}

/* The upper triangle of gram += left' right, `lanes` rows of it by one vector at a time. */
INLINE void NAME(multiply)(Work *w, const double *left, int64_t count, int64_t stride, int lanes) {
    for (int64_t i = 0; i < stride; i += lanes) {
        for (int64_t j = i; j < stride; j += WIDTH) {
            VECTOR sums[LANES] = {{0}};
            for (int64_t at = 0; at < count * stride; at += stride) {
                VECTOR right = AT(w->hi + at + j);
#pragma GCC unroll 8
                for (int k = 0; k < lanes; k++) {
                    sums[k] = FMA(ALL(left[at + i + k]), right, sums[k]);
                }
            }
            for (int k = 0; k < lanes; k++) { /* with the rounding of the running sum kept aside */
                VECTOR old = AT(w->gram_hi + (i + k) * stride + j);
                VECTOR sum = old + sums[k];
                AT(w->gram_lo + (i + k) * stride + j) += sums[k] - (sum - old);
                AT(w->gram_hi + (i + k) * stride + j) = sum;
            }
        }
    }
}

INLINE void NAME(multiply_extended)(Work *w, const double *left, const double *left_lo,
                                    int64_t count, int64_t stride, int64_t used) {
    for (int64_t i = 0; i < used; i += 2) {
        for (int64_t j = i / WIDTH * WIDTH; j < used; j += WIDTH) {
            VECTOR hi[2] = {{0}};
            VECTOR lo[2] = {{0}};
            for (int64_t at = 0; at < count * stride; at += stride)
#pragma GCC unroll 2
                for (int k = 0; k < 2; k++) {
                    NAME(add_product)(hi + k, lo + k, ALL(left[at + i + k]),
                                      ALL(left_lo[at + i + k]), AT(w->hi + at + j),
                                      AT(w->lo + at + j));
                }
            for (int64_t k = 0, at = i * stride + j; k < 2; k++, at += stride) {
                NAME(store_sum)(w->gram_hi + at, w->gram_lo + at, hi[k], lo[k], ALL(1.0), ALL(0.0));
            }
        }
    }
}

/* Each stored value times its row's dense columns, and times the row's other stored values. */
INLINE void NAME(multiply_sparse)(const Rows *in, Work *w, int64_t count, double *hi, double *lo,
                                  int64_t width) {
    const double *left = in->weight_hi ? w->weighted_hi : w->hi;
    const double *left_lo = in->weight_hi ? w->weighted_lo : w->lo;
    for (int64_t r = 0, at = 0; r < count; r++, at += in->stride) {
        int64_t id = w->ids[r];
        int64_t start = in->starts ? in->starts[id] : id * in->per_row;
        int64_t stop = in->starts ? in->starts[id + 1] : start + in->per_row;
        DD weight = load(left, lo ? left_lo : NULL, at);
        for (int64_t a = start; a < stop; a++) {
            DD value = in->values_hi ? load(in->values_hi, in->values_lo, a) : (DD){1, 0};
            int64_t side = in->indexes[a] * in->stride;
            int64_t i = in->dense + in->indexes[a];
            NAME(add_scaled)(w->side_hi + side, lo ? w->side_lo + side : NULL, value, left + at,
                             left_lo + at, in->stride);
            for (int64_t b = start; b <= a; b++) {
                int64_t j = in->dense + in->indexes[b];
                DD term = weight;
                if (in->values_hi && lo) {
                    term = NAME(times)(term,
                                       NAME(times)(value, load(in->values_hi, in->values_lo, b)));
                } else if (in->values_hi) {
                    term.hi *= value.hi * in->values_hi[b];
                }
                add_to(hi, lo, i * width + j, term);
                if (b < a) {
                    add_to(hi, lo, j * width + i, term);
                }
            }
        }
    }
}

/* Copy `count` of the rows that are sorted by group, from `first` on, into the tile. */
INLINE void NAME(gather_tile)(const Rows *in, Work *w, int64_t first, int64_t count, int extended) {
    int64_t length = 1 + in->dense;
    for (int64_t r = 0; r < count; r++) {
        const double *row = w->sorted_hi + (first + r) * length;
        w->ids[r] = (int64_t)row[0];
        __builtin_prefetch((void *)((uintptr_t)row + BYTES_AHEAD));
    }
    for (int64_t j = 0; j < in->stride; j += WIDTH) {
        VECTOR place = AT(PLACES + j % LANES) + (double)(j - j % LANES);
        MASK is_value = (place > ALL(0.0)) & (place < ALL((double)length));
        MASK one = (place == ALL(0.0)) & (MASK)ALL(1.0);
        for (int64_t r = 0; r < count; r++) {
            int64_t from = (first + r) * length + j;
            int64_t to = r * in->stride + j;
            AT(w->hi + to) = (VECTOR)(((MASK)AT(w->sorted_hi + from) & is_value) | one);
            if (w->sorted_lo) {
                AT(w->lo + to) = (VECTOR)((MASK)AT(w->sorted_lo + from) & is_value);
            } else if (extended) {
                AT(w->lo + to) = ALL(0.0);
            }
        }
    }
}

/* Sum rows `first` to `stop`: of the input or, if it needs sorting, of those sorted by group. */
INLINE Status NAME(sum_rows)(const Rows *in, Work *w, Stack *out, int64_t g, int64_t first,
                             int64_t stop, int again) {
    int64_t stride = in->stride;
    int64_t width = out->width;
    int64_t corner = g * width * width;
    double *hi = out->cross_hi + corner;
    double *lo = out->cross_lo ? out->cross_lo + corner : NULL;
    size_t row_bytes = (size_t)stride * sizeof(double);
    size_t sparse = (size_t)(width - in->dense);
    memset(w->gram_hi, 0, row_bytes * (size_t)stride);
    memset(w->gram_lo, 0, row_bytes * (size_t)stride);
    memset(w->side_hi, 0, row_bytes * sparse);
    memset(w->side_lo, 0, row_bytes * sparse);
    memset(w->varies, 0, row_bytes);
    out->n[g] = 0;
    w->used = 0;
    for (; first < stop; first += TILE_ROWS) {
        int64_t count = smaller(stop - first, TILE_ROWS);
        if (in->needs_sorting) {
            NAME(gather_tile)(in, w, first, count, lo != NULL);
        } else {
            count = NAME(read_tile)(in, first, count, w->hi, lo ? w->lo : NULL, w->ids,
                                    again ? NULL : in->missing);
        }
        if (count < 0) {
            return HAS_INFINITY;
        }
        if (count && !w->used && !again) {
            NAME(choose_shift)(w, count, stride, lo && in->has_lows);
        }
        NAME(shift_and_weigh)(in, w, count, lo != NULL);
        const double *left = in->weight_hi ? w->weighted_hi : w->hi;
        if (lo) {
            NAME(multiply_extended)(w, left, in->weight_hi ? w->weighted_lo : w->lo, count, stride,
                                    in->dense + 1);
        } else if (stride == FEW_LANES) {
            NAME(multiply)(w, left, count, FEW_LANES, FEW_LANES);
        } else {
            NAME(multiply)(w, left, count, stride, LANES);
        }
        if (in->indexes) {
            NAME(multiply_sparse)(in, w, count, hi, lo, width);
        }
        for (int64_t r = 0; in->freq && r < count; r++) {
            out->n[g] += in->freq[w->ids[r]];
        }
        w->used += count;
    }
    if (!in->freq) {
        out->n[g] = (double)w->used;
    }
    return DONE;
}

/* If the shift was far from the mean, move it there and say that the rows must be summed again. */
INLINE int NAME(correct_shift)(const Rows *in, Work *w) {
    int far = 0;
    for (int64_t j = 1; j <= in->dense; j++) {
        double offset = w->gram_hi[j] / w->gram_hi[0];
        far |= offset * w->gram_hi[j] > FAR_SHIFT_SHARE * w->gram_hi[j * in->stride + j];
    }
    for (int64_t j = 1; far && j <= in->dense; j++) {
        w->shift_hi[j] += w->gram_hi[j] / w->gram_hi[0];
    }
    return far;
}

/* The sum of column i times dense column j, where 0 is the ones and the sparse follow the dense. */
INLINE DD NAME(summed)(const Rows *in, const Work *w, int64_t i, int64_t j) {
    if (i > in->dense) {
        return load(w->side_hi, w->side_lo, (i - in->dense - 1) * in->stride + j);
    }
    return two_sum(w->gram_hi[j * in->stride + i], w->gram_lo[j * in->stride + i]);
}

/* From the sums about the shift to the group's means, centred crossproducts and noise. */
INLINE void NAME(centre)(const Rows *in, Work *w, Stack *out, int64_t g) {
    int64_t width = out->width;
    int64_t corner = g * width * width;
    double *hi = out->cross_hi + corner;
    double *lo = out->cross_lo ? out->cross_lo + corner : NULL;
    DD total = NAME(summed)(in, w, 0, 0);
    DD root = NAME(root)(total);
    double extended_unit = w->used <= FEW_ROWS ? EXTENDED_NOISE : EXTENDED_SUM_NOISE;
    double unit = lo ? extended_unit : DOUBLE_NOISE;
    double constant_share = lo ? EXTENDED_CONSTANT_SHARE : DOUBLE_CONSTANT_SHARE;
    out->total_hi[g] = total.hi;
    out->total_lo[g] = total.lo;
    for (int64_t i = 0, at = g * width; i < width; i++, at++) {
        int is_dense = i < in->dense;
        if (!is_dense && hi[i * width + i] == 0 && w->side_hi[(i - in->dense) * in->stride] == 0) {
            w->scaled[i] = (DD){0, 0}; /* a level that this group lacks */
            continue;
        }
        for (int64_t j = 0; j <= i && j < in->dense; j++) {
            DD sum = NAME(summed)(in, w, i + 1, j + 1);
            hi[i * width + j] = hi[j * width + i] = sum.hi;
            if (lo) {
                lo[i * width + j] = lo[j * width + i] = sum.lo;
            }
        }
        DD sum = NAME(summed)(in, w, i + 1, 0);
        DD mean = NAME(over)(sum, total);
        if (is_dense) {
            mean = dd_add(mean, load(w->shift_hi, w->shift_lo, i + 1));
        }
        out->center_hi[at] = mean.hi;
        out->center_lo[at] = mean.lo;
        w->scaled[i] = NAME(over)(sum, root);
        double raw = hi[i * width + i];
        in->raw[at] = raw;
        int varies = raw > 0 || (is_dense ? w->varies[i + 1] > 0 : sum.hi != 0);
        int64_t may_underflow = varies ? w->used : 0;
        out->noise[at] = unit * raw + (double)may_underflow * SMALLEST_DOUBLE;
    }
    NAME(add_outer)(hi, lo, w->scaled, width, -1);
    for (int64_t i = in->dense, at = g * width + i; i < width; i++, at++) {
        if (!(in->raw[at] > 0 && hi[i * width + i] <= constant_share * in->raw[at])) {
            continue;
        }
        for (int64_t j = 0; j < width; j++) { /* an unshifted column that is constant */
            hi[i * width + j] = hi[j * width + i] = 0;
            if (lo) {
                lo[i * width + j] = lo[j * width + i] = 0;
            }
        }
        out->noise[at] = 0;
    }
}

/* The moments of a group whose one row is at `place` among the sorted, and has no stored value. */
INLINE void NAME(copy_row)(const Rows *in, const Work *w, Stack *out, int64_t g, int64_t place) {
    int64_t at = place * (1 + in->dense);
    int64_t id = (int64_t)w->sorted_hi[at];
    const double *weight_lo = out->cross_lo ? in->weight_lo : NULL;
    DD weight = in->weight_hi ? load(in->weight_hi, weight_lo, id) : (DD){1, 0};
    out->n[g] = in->freq ? in->freq[id] : 1;
    out->total_hi[g] = weight.hi;
    out->total_lo[g] = weight.lo;
    for (int64_t j = 0; j < in->dense; j++) {
        DD mean = dd_add((DD){0, 0}, load(w->sorted_hi, w->sorted_lo, at + 1 + j));
        out->center_hi[g * out->width + j] = mean.hi;
        out->center_lo[g * out->width + j] = mean.lo;
    }
}

/* Read every row, and put each usable one of the `chosen` groups at the end of its group's span. */
INLINE Status NAME(sort_rows)(const Rows *in, Work *w, Span chosen, Span *spans) {
    int64_t length = 1 + in->dense;
    int64_t *missing = chosen.first ? NULL : in->missing;
    int64_t rows[TILE_ROWS], places[TILE_ROWS];
    for (int64_t first = 0; first < in->rows; first += TILE_ROWS) {
        int64_t stop = smaller(first + TILE_ROWS, in->rows);
        for (int64_t r = first; r < stop; r++) {
            __builtin_prefetch(spans + (is_within(in->codes[r], chosen) ? in->codes[r] : 0), 1);
        }
        int64_t count = NAME(read_tile)(in, first, stop - first, w->hi, w->sorted_lo ? w->lo : NULL,
                                        w->ids, missing);
        if (count < 0) {
            return HAS_INFINITY;
        }
        int64_t kept = 0;
        for (int64_t r = 0; r < count; r++) {
            rows[kept] = r;
            kept += is_within(in->codes[w->ids[r]], chosen);
        }
        for (int64_t k = 0; k < kept; k++) {
            places[k] = spans[in->codes[w->ids[rows[k]]]].stop++ * length;
            __builtin_prefetch(w->sorted_hi + places[k], 1);
            __builtin_prefetch(w->sorted_hi + places[k] + in->dense, 1);
        }
        for (int64_t k = 0; k < kept; k++) {
            int64_t at = rows[k] * in->stride;
            w->hi[at] = (double)w->ids[rows[k]];
            copy_values(w->sorted_hi + places[k], w->hi + at, length);
            if (w->sorted_lo) {
                copy_values(w->sorted_lo + places[k], w->lo + at, length);
            }
        }
    }
    return DONE;
}

/* Sum the `chosen` groups into `out`, which starts as zeros. */
static TARGET Status NAME(summarise)(const Rows *in, Work *w, Stack *out, Span chosen, Span *spans) {
    Status status = in->needs_sorting ? NAME(sort_rows)(in, w, chosen, spans) : DONE;
    size_t bytes = (size_t)(out->width * out->width) * sizeof(double);
    for (int64_t g = chosen.first; status == DONE && g < chosen.stop; g++) {
        int64_t first = spans[g].first;
        int64_t stop = spans[g].stop;
        if (in->needs_sorting && !in->indexes && stop - first == 1) {
            NAME(copy_row)(in, w, out, g, first);
            *in->used += 1;
            continue;
        }
        for (int again = 0; first < stop && again < MOST_SWEEPS; again++) {
            if (again) {
                memset((char *)out->cross_hi + (size_t)g * bytes, 0, bytes);
            }
            if (again && out->cross_lo) {
                memset((char *)out->cross_lo + (size_t)g * bytes, 0, bytes);
            }
            status = NAME(sum_rows)(in, w, out, g, first, stop, again);
            if (status != DONE || !w->used || again == MOST_SWEEPS - 1 ||
                !NAME(correct_shift)(in, w)) {
                break;
            }
        }
        if (status == DONE && first < stop && w->used) {
            NAME(centre)(in, w, out, g);
            *in->used += w->used;
        }
    }
    return status;
}

/* a += b, where group g of b is `groups[g]` of a and column j is `columns[j]`. */
static TARGET void NAME(add)(Stack *a, const Stack *b, const int64_t *groups,
                             const int64_t *columns, DD *gap) {
    int64_t width = a->width;
    for (int64_t from = 0; from < b->groups; from++) {
        int64_t g = groups[from];
        int64_t at = g * width;
        int64_t own = from * b->width;
        prefetch_group(a, groups[smaller(from + GROUPS_AHEAD, b->groups - 1)]);
        DD mine = load(a->total_hi, a->total_lo, g);
        DD theirs = load(b->total_hi, b->total_lo, from);
        DD total = dd_add(mine, theirs);
        DD share = mine.hi == 0 ? (DD){1, 0} : NAME(over)(theirs, total);
        DD pull = NAME(root)(NAME(times)(mine, share));
        double *hi = a->cross_hi + at * width;
        double *lo = a->cross_lo ? a->cross_lo + at * width : NULL;
        memset(gap, 0, (size_t)width * sizeof(DD));
        for (int64_t j = 0; j < b->width; j++) {
            gap[columns[j]] = load(b->center_hi, b->center_lo, own + j);
            a->noise[at + columns[j]] += b->noise[own + j];
        }
        for (int64_t j = 0; j < width; j++) {
            DD mean = load(a->center_hi, a->center_lo, at + j);
            DD apart = dd_subtract(gap[j], mean);
            /* In extended precision the last bit of a mean counts too, if it dwarfs the spread. */
            double reach =
                pull.hi * (fabs(apart.hi) + (lo && apart.hi != 0 ? fabs(mean.hi) / 8 : 0));
            a->noise[at + j] += (lo ? EXTENDED_NOISE : DOUBLE_NOISE) * reach * reach;
            add_to(a->center_hi, a->center_lo, at + j, NAME(times)(apart, share));
            gap[j] = NAME(times)(apart, pull);
        }
        NAME(add_outer)(hi, lo, gap, width, 1);
        for (int64_t i = 0; i < b->width; i++) {
            for (int64_t j = 0, row = (own + i) * b->width; j < b->width; j++) {
                if (b->cross_hi[row + j] != 0) {
                    add_to(hi, lo, columns[i] * width + columns[j],
                           load(b->cross_hi, b->cross_lo, row + j));
                }
            }
        }
        a->n[g] += b->n[from];
        a->total_hi[g] = total.hi;
        a->total_lo[g] = total.lo;
    }
}

/* hashes += a hash of each value of the column, which is zero for zero. */
static TARGET void NAME(hash)(const Column *column, int64_t rows, uint64_t salt, uint64_t *hashes) {
    double values[HASHED_ROWS];
    for (int64_t first = 0; first < rows; first += HASHED_ROWS) {
        int64_t count = smaller(rows - first, HASHED_ROWS);
        read_column(column, first, count, values, 1);
        for (int64_t r = 0; r < count; r++) {
            double value = values[r] + 0.0;
            uint64_t bits;
            memcpy(&bits, &value, sizeof bits);
            hashes[first + r] += mix(mix(value == value ? bits : NAN_BITS) * salt);
        }
    }
}

#include "product_loops.h"
#include "quartic_loops.h"
#include "scan_loops.h"

#undef INLINE
#undef VECTOR
#undef MASK
#undef SCALAR_ERROR
#undef VECTOR_ERROR
#undef NAME
#undef TARGET
#undef WIDTH
#undef ZIP
#undef FMA
#undef FUSED
