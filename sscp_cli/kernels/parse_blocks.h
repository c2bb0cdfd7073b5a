/* The parser for a processor with AVX-512, which takes a block of rows at a time: it finds all
 * their separators, then reads down each column, eight numbers at once.
 *
 * Every cell is checked against the separators found. At the first block that does not fit them,
 * as with a blank line or a stray quote, the rest of the text goes to `parse_rows`.
 */

#include "parse.h"

#define EQUAL(text, c) _mm512_cmpeq_epi8_mask(text, _mm512_set1_epi8((char)(c)))
#define EACH_CELL(...) _mm512_broadcast_i32x4(_mm_setr_epi8(__VA_ARGS__))
#define ALL_EIGHT _mm512_set1_epi64

/* A number is read from its end, in one or two pieces of PIECE bytes, and the byte before them. */
enum {
    BLOCK_ROWS = 32,
    PIECE = 15,
    REACH = 2 * PIECE + 1
};
/* A piece's shape is its decimal places plus these flags. It is WRONG or more if the piece has
 * anything but a leading minus, digits and one mark. */
enum {
    MARK = 16,
    MINUS = 32,
    GOES_ON = 64,
    NO_DIGITS = 128,
    WRONG = 255
};
enum {
    GOES_ON_OR_WORSE = -GOES_ON, /* that bit and all above it */
    NO_DIGITS_OR_WORSE = -NO_DIGITS,
    HIGH_PLACES = EXACT_POWER - PIECE, /* the most that the first of two pieces may have */
    HIGH_LIMIT = 9000,   /* its digits are under this, so that both pieces fit 63 bits */
    SCAN_BYTES = 64,     /* of text that are searched at once */
    SCAN_OFFSETS = 16,   /* that are stored at once */
    LOW_HALVES = 0x5555, /* of the eight 64-bit lanes, in a mask of 32-bit ones */
};
/* Whether a block was read. There is also NO_MEMORY. */
enum {
    DOES_NOT_FIT,
    FITS
};

/* In a mask with 16 bits for each piece: the first bit of each, and the last. */
static const uint64_t ONES = 0x0001000100010001u;
static const uint64_t TOPS = 0x8000800080008000u;
/* Ten to the number of digits in a full piece that has no mark. */
static const int64_t PIECE_UNIT = 1000000000000000;
/* A bound on the relative error of a quotient's correction. */
static const double CORRECTION_MARGIN = 0x1p-40;

/* The offset from p at which each of a block's cells ends. 0 unless the rows have equal length. */
static inline TARGET_AVX512 int find_ends(const Parser *parser, const byte *p, const byte *end,
                                          int32_t *ends) {
    size_t count = 0;
    size_t lines = 0;
    size_t wanted = BLOCK_ROWS * parser->fields;
    __m512i offsets = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    uint64_t quoted = 0;
    for (const byte *at = p; count < wanted; at += SCAN_BYTES) {
        if (end - at < SCAN_BYTES || at - p > INT32_MAX / 2) {
            return 0;
        }
        __m512i text = _mm512_loadu_si512(at);
        /* A carry-less product with all ones sets the bits that follow an odd number of quotes. */
        __m128i quotes = _mm_cvtsi64_si128(parser->quote ? (int64_t)EQUAL(text, parser->quote) : 0);
        quoted = -(quoted >> 63) ^
                 (uint64_t)_mm_cvtsi128_si64(_mm_clmulepi64_si128(quotes, _mm_set1_epi8(-1), 0));
        uint64_t breaks = EQUAL(text, '\n') & ~quoted;
        uint64_t found = breaks | (EQUAL(text, parser->delimiter) & ~quoted);
        lines += (size_t)__builtin_popcountll(breaks);
        for (int part = 0; part < SCAN_BYTES / SCAN_OFFSETS; part++) {
            _mm512_storeu_si512(ends + count,
                                _mm512_maskz_compress_epi32((__mmask16)found, offsets));
            count += (size_t)__builtin_popcountll(found & UINT16_MAX);
            found >>= SCAN_OFFSETS;
            offsets = _mm512_add_epi32(offsets, _mm512_set1_epi32(SCAN_OFFSETS));
        }
    }
    while (count > wanted) {
        lines -= p[ends[--count]] == '\n';
    }
    const byte *record = p;
    for (size_t last = parser->fields - 1; last < wanted; last += parser->fields) {
        const byte *stop = p + ends[last];
        if (*stop != '\n' || is_blank(parser, record, stop)) {
            return 0;
        }
        ends[last] -= stop[-1] == '\r';
        record = stop + 1;
    }
    return lines == BLOCK_ROWS;
}

/* The digits and the shapes of some pieces. */
typedef struct {
    __m512i digits, shape;
} Pieces;

/* Four pieces: the digits of each in groups of four, and its shape in two halves. A mask has 16
 * bits for each piece, from its last byte back. */
static inline TARGET_AVX512 Pieces read_four(const Parser *parser, const byte *p,
                                             const int32_t *ends, size_t step) {
#define BEFORE(k) _mm_loadu_si128((const __m128i *)(p + ends[k * step] - VECTOR_BYTES))
#define UNDER_LOWEST(bits) ((((bits) | TOPS) - ONES) & ~((bits) | TOPS))
#define FLAG(where, flag) shape = _mm512_mask_mov_epi8(shape, where, _mm512_set1_epi8((char)flag))
    __m512i text = _mm512_inserti32x4(_mm512_castsi128_si512(BEFORE(0)), BEFORE(1), 1);
    text = _mm512_inserti32x4(_mm512_inserti32x4(text, BEFORE(2), 2), BEFORE(3), 3);
    text =
        _mm512_shuffle_epi8(text, EACH_CELL(15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0));
    __m512i values = _mm512_sub_epi8(text, _mm512_set1_epi8('0'));
    uint64_t separators = EQUAL(text, parser->delimiter) | EQUAL(text, '\n');
    uint64_t piece = UNDER_LOWEST(separators);
    uint64_t digits = piece & _mm512_cmplt_epu8_mask(values, _mm512_set1_epi8(10));
    uint64_t minus = piece & (separators >> 1) & EQUAL(text, '-');
    uint64_t marks = parser->decimal ? piece & EQUAL(text, parser->decimal) : 0;
    uint64_t fraction = UNDER_LOWEST(marks);
    uint64_t mark = marks & (fraction + ONES);
    values =
        _mm512_maskz_mov_epi8(digits, values); /* the digits before the mark then move over it */
    values = _mm512_mask_blend_epi8(fraction, _mm512_bsrli_epi128(values, 1), values);
    values = _mm512_madd_epi16(_mm512_maddubs_epi16(values, _mm512_set1_epi16(FACTORS(1, 10, 8))),
                               _mm512_set1_epi32(FACTORS(1, 100, 16)));
    /* MARK plus the places, for each byte that the mark may be. */
    __m512i shape = _mm512_maskz_mov_epi8(
        mark, EACH_CELL(16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 0));
    FLAG(minus, MINUS);
    FLAG((piece + ONES) & ~separators, GOES_ON);
    FLAG(~(digits + TOPS - ONES) & TOPS, NO_DIGITS);
    FLAG(piece ^ digits ^ minus ^ mark, WRONG);
    return (Pieces){values, _mm512_sad_epu8(shape, _mm512_setzero_si512())};
#undef BEFORE
#undef UNDER_LOWEST
#undef FLAG
}

/* Eight pieces that end a row apart: the digits of each as one integer, and its shape. */
static inline TARGET_AVX512 Pieces read_eight(const Parser *parser, const byte *p,
                                              const int32_t *ends) {
    size_t step = parser->fields;
    Pieces a = read_four(parser, p, ends, 2 * step);
    Pieces b = read_four(parser, p, ends + step, 2 * step);
    __m512i halves = _mm512_madd_epi16(_mm512_packus_epi32(a.digits, b.digits),
                                       _mm512_set1_epi32(FACTORS(1, 10000, 16)));
    __m512i upper = _mm512_mul_epu32(_mm512_srli_epi64(halves, 32), ALL_EIGHT(100000000));
    return (Pieces){
        _mm512_add_epi64(upper, _mm512_maskz_mov_epi32(LOW_HALVES, halves)),
        _mm512_add_epi64(_mm512_unpacklo_epi64(a.shape, b.shape),
                         _mm512_unpackhi_epi64(a.shape, b.shape)),
    };
}

static inline TARGET_AVX512 __mmask8 has(__m512i shape, int flags) {
    return _mm512_test_epi64_mask(shape, ALL_EIGHT(flags));
}

/* Ten to the decimal places of each shape, with its sign. */
static inline TARGET_AVX512 __m512d divisors(__m512i shape) {
    __m512d tens =
        _mm512_permutex2var_pd(_mm512_loadu_pd(EXACT_TENS), shape, _mm512_loadu_pd(EXACT_TENS + 8));
    return _mm512_mask_xor_pd(tens, has(shape, MINUS), tens, _mm512_set1_pd(-0.0));
}

/* Store the numbers that go on from the pieces `low` into the pieces `high`; returns which were.
 * Their digits may not fit a double, so the quotient is corrected by its remainder. It is
 * rounded correctly if a correction a little larger and one a little smaller give the same. */
static inline TARGET_AVX512 __mmask8 store_long_numbers(Pieces low, Pieces high, double *out) {
    __mmask8 low_mark = has(low.shape, MARK);
    __mmask8 high_mark = has(high.shape, MARK);
    __mmask8 sound =
        has(low.shape, GOES_ON) & ~has(low.shape, NO_DIGITS_OR_WORSE) & ~(low_mark & high_mark);
    sound &= ~has(high.shape, ~(HIGH_PLACES | MARK | MINUS | NO_DIGITS));
    sound &= _mm512_cmplt_epi64_mask(high.digits, ALL_EIGHT(HIGH_LIMIT));
    __m512i unit =
        _mm512_mask_blend_epi64(low_mark, ALL_EIGHT(PIECE_UNIT), ALL_EIGHT(PIECE_UNIT / 10));
    __m512i whole =
        _mm512_maskz_add_epi64(sound, _mm512_mullo_epi64(high.digits, unit), low.digits);
    __m512d tens =
        _mm512_mul_pd(divisors(_mm512_mask_mov_epi64(low.shape, high_mark, ALL_EIGHT(PIECE))),
                      divisors(high.shape));
    __m512d rounded = _mm512_cvtepi64_pd(whole);
    __m512d quotient = _mm512_div_pd(rounded, tens);
    __m512d lost = _mm512_cvtepi64_pd(_mm512_sub_epi64(whole, _mm512_cvtpd_epi64(rounded)));
    __m512d correction =
        _mm512_div_pd(_mm512_add_pd(_mm512_fnmadd_pd(quotient, tens, rounded), lost), tens);
    __m512d value = _mm512_fmadd_pd(correction, _mm512_set1_pd(1 + CORRECTION_MARGIN), quotient);
    sound &= _mm512_cmpeq_pd_mask(
        value, _mm512_fmadd_pd(correction, _mm512_set1_pd(1 - CORRECTION_MARGIN), quotient));
    _mm512_mask_storeu_pd(out, sound, value);
    return sound;
}

static inline const byte *past_separator(const byte *p) {
    return p + 1 + (*p == '\r');
}

/* The numbers of one field in eight rows. 0 if any is in doubt. */
static inline TARGET_AVX512 int read_numbers(const Parser *parser, const byte *p, const byte *end,
                                             const int32_t *ends, double *out) {
    Pieces low =
        read_eight(parser, p, ends); /* up to 15 digits are exact, so there is one rounding */
    _mm512_storeu_pd(out, _mm512_div_pd(_mm512_cvtepi64_pd(low.digits), divisors(low.shape)));
    unsigned left = has(low.shape, GOES_ON_OR_WORSE);
    if (left && has(low.shape, GOES_ON)) {
        left &= ~(unsigned)store_long_numbers(low, read_eight(parser, p - PIECE, ends), out);
    }
    for (; left; left &= left - 1) {
        size_t k = _tzcnt_u32(left);
        const int32_t *e = ends + k * parser->fields;
        const byte *cell = past_separator(p + e[-1]);
        const byte *stop = p + *e;
        if (read_number(parser, cell, end, decimal_of(parser), out + k) != stop &&
            read_odd_number(parser, cell, end, out + k) != stop) {
            return 0;
        }
    }
    return 1;
}

/* Fill in a block from `row` on: FITS or DOES_NOT_FIT its separators, or NO_MEMORY. */
static inline TARGET_AVX512 int read_block(const Parser *parser, const byte *p, const byte *end,
                                           const int32_t *ends, size_t row) {
    size_t fields = parser->fields;
    size_t block_cells = BLOCK_ROWS * fields;
    double *out = parser->numbers + row;
    for (size_t field = 0; field < fields; field++) {
        int is_number = parser->roles[field] == NUMBER;
        for (size_t r = 0; is_number && r < BLOCK_ROWS; r += 8) {
            if (!read_numbers(parser, p, end, ends + r * fields + field, out + r)) {
                return DOES_NOT_FIT;
            }
        }
        for (const int32_t *e = ends + field; !is_number && e < ends + block_cells; e += fields) {
            if (past_cell(parser, past_separator(p + e[-1]), end) != p + *e) {
                return DOES_NOT_FIT;
            }
        }
        if (is_number) {
            out += parser->capacity;
        }
    }
    /* Levels come last, so that a block which is given up adds none. */
    for (size_t field = 0, label = 0; field < fields; field++) {
        if (parser->roles[field] != LABEL) {
            continue;
        }
        for (size_t r = 0; r < BLOCK_ROWS; r++) {
            const int32_t *e = ends + r * fields + field;
            const byte *cell = past_separator(p + e[-1]);
            int32_t code = code_of(parser->levels + label, (Text){cell, (size_t)(p + *e - cell)});
            if (code < 0) {
                return NO_MEMORY;
            }
            parser->codes[label * parser->capacity + row + r] = code;
        }
        label++;
    }
    return FITS;
}

static TARGET_AVX512 __attribute__((flatten)) ptrdiff_t parse_text_avx512(const Parser *given,
                                                                          const byte *p,
                                                                          const byte *end) {
    const Parser parser = *given;
    /* The first rows go one by one, so that no load reaches before the text. */
    ptrdiff_t row = parse_rows(&parser, &p, end - p > REACH ? p + REACH : end, end, 0, BASELINE);
    size_t block_cells = BLOCK_ROWS * parser.fields;
    int32_t *room = malloc((1 + block_cells + SCAN_BYTES + SCAN_OFFSETS) * sizeof(int32_t));
    if (!room) {
        return NO_MEMORY;
    }
    int32_t *ends = room + 1;
    ends[-1] = -1; /* the line end before the block */
    while (row >= 0 && (size_t)row + BLOCK_ROWS <= parser.capacity &&
           find_ends(&parser, p, end, ends)) {
        int outcome = read_block(&parser, p, end, ends, (size_t)row);
        if (outcome == DOES_NOT_FIT) {
            break;
        }
        row = outcome < 0 ? outcome : row + BLOCK_ROWS;
        p = past_separator(p + ends[block_cells - 1]);
    }
    free(room);
    return row < 0 ? row : parse_rows(&parser, &p, end, end, (size_t)row, AVX2);
}
