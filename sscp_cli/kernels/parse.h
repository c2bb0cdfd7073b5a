/* A parser for the common case of delimited text. It gives up on anything that it is unsure of. */

#pragma once

#include <stdio.h>

#include "common.h"
#include "instruction_sets.h"

/* What to do with a field, as in text.py. */
enum {
    PASS_OVER,
    NUMBER,
    LABEL
};
/* In place of a count of rows or a code. */
enum {
    UNSURE = -1,
    NO_MEMORY = -2
};
enum {
    MOST_DIGITS = 19,  /* that always fit 64 bits */
    EXACT_DIGITS = 15, /* that always fit a double */
    EXACT_POWER = 22,  /* the last power of ten that a double holds exactly */
    LEAST_POWER = -80, /* the range of `Parser.fives` */
    MOST_POWER = 80,
    LONGEST_NUMBER = 400, /* in digits */
    LARGEST_EXPONENT = 9999,
    EXPONENT_ROOM = 16, /* bytes to print an exponent in */
    LOWER_CASE_BIT = 'a' - 'A',
    NO_DECIMAL = -1,     /* a decimal mark that no byte equals */
    VECTOR_BYTES = 16,   /* that `read_short_number` loads */
    FIRST_CAPACITY = 64, /* of a `Levels` */
};

/* The layout of a double. */
enum {
    FRACTION_BITS = 52,
    SIGN_BIT = 63,
    EXPONENT_BIAS = 1023
};
/* log2(10) in fixed point. */
enum {
    LOG2_TEN = 217706,
    LOG2_TEN_BITS = 16
};

/* Numbers outside this range are left to the slower parser. */
static const double LEAST_NUMBER = 1e-300;
static const double MOST_NUMBER = 1e300;
/* 2^64 over the golden ratio, which spreads a hash over the top bits. */
static const uint64_t HASH_SPREADER = 0x9E3779B97F4A7C15u;

/* A word with the same value in each byte, and the low half of each of its 16 or 32 bits. */
#define EACH_BYTE(value) (UINT64_C(0x0101010101010101) * (value))
static const uint64_t LOW_OF_EACH_16 = 0x00FF00FF00FF00FFu;
static const uint64_t LOW_OF_EACH_32 = 0x0000FFFF0000FFFFu;
enum {
    BYTE_TOP_BIT = 0x80
};

/* Two factors side by side, each of so many bits, for a multiply-add of neighbouring lanes. */
#define FACTORS(first, second, bits) ((first) | (second) << (bits))

typedef unsigned char byte;
typedef struct {
    const byte *start;
    size_t size;
} Text;

/* The distinct cells of one column in the order met, under an open-addressed hash table. */
typedef struct {
    Text *texts;
    int32_t *slots;
    size_t count, capacity;
} Levels;

typedef struct {
    byte delimiter, quote, decimal; /* 0 where there is none */
    const byte *roles;              /* one for each field */
    size_t fields;
    Text missing;          /* the words that mean missing, each ended by a line end */
    const uint64_t *fives; /* the top 128 bits of each power of five, high word first */
    double *numbers;       /* each NUMBER field's values, `capacity` apart */
    int32_t *codes;        /* likewise for each LABEL field */
    Levels *levels;
    size_t capacity;
} Parser;

static const uint64_t TENS[] = {1, 10, 100, 1000, 10000, 100000, 1000000, 10000000, 100000000};
static const double EXACT_TENS[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                    1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                    1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

static inline int is_digit(byte c) {
    return (unsigned)(c - '0') < 10;
}

/* To each lane of so many bits, add `scale` times the one before it, and move the sums down one. */
static inline uint64_t join_lanes(uint64_t word, uint64_t scale, int bits) {
    return word * FACTORS(1, scale, bits) >> bits;
}

/* Append a run of digits to `value`, eight at a time. The text ends in a line end. */
static inline const byte *read_digits(const byte *p, const byte *end, uint64_t *value) {
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
    while (end - p >= 8) {
        uint64_t word;
        memcpy(&word, p, sizeof word);
        word ^= EACH_BYTE('0');
        /* The top bit of each byte that is 10 or more. */
        uint64_t others = ((word + EACH_BYTE(BYTE_TOP_BIT - 10)) | word) & EACH_BYTE(BYTE_TOP_BIT);
        int count = others ? __builtin_ctzll(others) >> 3 : 8;
        /* Drop the other bytes in two steps, since a shift by 64 is undefined. */
        int half_shift = 32 - 4 * count;
        word = word << half_shift << half_shift;
        uint64_t twos = join_lanes(word, 10, 8) & LOW_OF_EACH_16;
        uint64_t fours = join_lanes(twos, 100, 16) & LOW_OF_EACH_32;
        *value = *value * TENS[count] + join_lanes(fours, 10000, 32);
        p += count;
        if (count < 8) {
            return p;
        }
    }
#endif
    for (; p < end && is_digit(*p); p++) {
        *value = *value * 10 + (*p - '0');
    }
    return p;
}

/* digits x 10^power by a 128-bit product (Eisel and Lemire); 0 if that is too near a tie. */
static inline int scale_by_product(const Parser *parser, uint64_t digits, int power, double *out) {
    const uint64_t *five = parser->fives + 2 * (power - LEAST_POWER);
    int zeros = __builtin_clzll(digits);
    unsigned __int128 top = (unsigned __int128)(digits << zeros) * five[0];
    top += ((unsigned __int128)(digits << zeros) * five[1]) >> 64;
    /* The place of the rounding bit, under a mantissa that starts at bit 126 or 127. */
    int dropped = 126 - (FRACTION_BITS + 1) + (int)(top >> 127);
    unsigned __int128 half = (unsigned __int128)1 << dropped;
    unsigned __int128 rest = top & (2 * half - 1);
    if (rest + 2 - half <= 2) {
        return 0; /* the product is short of the truth by under 2 */
    }
    uint64_t mantissa = (uint64_t)(top >> (dropped + 1)) + (rest > half);
    /* `top` is the number over 2^scale. */
    int scale = ((LOG2_TEN * power) >> LOG2_TEN_BITS) - zeros - 63;
    int exponent = scale + dropped + FRACTION_BITS + EXPONENT_BIAS;
    /* The mantissa's top bit adds one to the exponent. */
    uint64_t bits = ((uint64_t)exponent << FRACTION_BITS) + mantissa;
    memcpy(out, &bits, sizeof bits);
    return 1;
}

/* The same by the C library, given no decimal mark so that the locale does not matter. */
static int scale_by_library(const byte *start, const byte *stop, int power, double *out) {
    char text[LONGEST_NUMBER + EXPONENT_ROOM];
    char *at = text;
    for (; start < stop; start++) {
        if (is_digit(*start)) {
            *at++ = (char)*start;
        }
    }
    snprintf(at, EXPONENT_ROOM, "e%d", power);
    *out = strtod(text, NULL);
    return *out > LEAST_NUMBER && *out < MOST_NUMBER;
}

static inline const byte *read_exponent(const byte *p, int *power) {
    int negative = *p == '-';
    int value = 0;
    p += negative || *p == '+';
    if (!is_digit(*p)) {
        return NULL;
    }
    for (; is_digit(*p); p++) {
        value = value * 10 + (*p - '0');
        if (value > LARGEST_EXPONENT) {
            return NULL;
        }
    }
    *power += negative ? -value : value;
    return p;
}

/* The correctly rounded number at p, and where it ends; NULL if there is none. */
static inline const byte *read_number(const Parser *parser, const byte *p, const byte *end,
                                      int decimal, double *out) {
    uint64_t negative = *p == '-';
    uint64_t digits = 0;
    uint64_t bits;
    const byte *start = p + (negative | (*p == '+'));
    p = read_digits(start, end, &digits);
    ptrdiff_t count = p - start;
    ptrdiff_t places = 0;
    if (*p == decimal) {
        const byte *fraction = p + 1;
        p = read_digits(fraction, end, &digits);
        places = p - fraction;
        count += places;
    }
    if (!count || count > LONGEST_NUMBER) {
        return NULL;
    }
    const byte *stop = p;
    int power = (int)-places;
    if ((*p | LOWER_CASE_BIT) == 'e') {
        p = read_exponent(p + 1, &power);
        if (!p) {
            return NULL;
        }
    }
    for (const byte *c = start; count > MOST_DIGITS && (*c == '0' || *c == decimal); c++) {
        count -= *c == '0';
    }
    double value = (double)(int64_t)digits;
    if (count <= EXACT_DIGITS && abs(power) <= EXACT_POWER) { /* so there is one rounding */
        value = power <= 0 ? value / EXACT_TENS[-power] : value * EXACT_TENS[power];
    } else if (count > MOST_DIGITS || digits) {
        int quick = count <= MOST_DIGITS && power >= LEAST_POWER && power <= MOST_POWER;
        if (!(quick && scale_by_product(parser, digits, power, &value)) &&
            !scale_by_library(start, stop, power, &value)) {
            return NULL;
        }
    }
    memcpy(&bits, &value, sizeof bits);
    bits |= negative << SIGN_BIT;
    memcpy(out, &bits, sizeof bits);
    return p;
}

#ifdef __x86_64__
/* The same for a cell of under 16 bytes with only a minus, digits and a mark. Where it ends is
 * found apart from its value, so the processor can start on the next cell. */
static inline TARGET_AVX2 const byte *read_short_number(const byte *p, byte delimiter, byte decimal,
                                                        double *out) {
#define WHERE(c) (unsigned)_mm_movemask_epi8(_mm_cmpeq_epi8(text, c))
    __m128i text = _mm_loadu_si128((const __m128i *)p);
    __m128i zeros = _mm_set1_epi8('0');
    unsigned ends =
        WHERE(_mm_set1_epi8((char)delimiter)) | WHERE(_mm_min_epu8(text, _mm_set1_epi8('\r')));
    if (!ends) {
        return NULL;
    }
    unsigned size = _tzcnt_u32(ends);
    unsigned cell = ~ends & (ends - 1);
    unsigned negative = *p == '-';
    unsigned digits = cell & WHERE(_mm_min_epu8(_mm_max_epu8(text, zeros), _mm_set1_epi8('9')));
    unsigned mark = cell & WHERE(_mm_set1_epi8((char)decimal));
    if (!digits || cell != (digits | negative | (mark & -mark))) {
        return NULL;
    }
    int before = mark ? (int)_tzcnt_u32(mark) : -1; /* digits before the mark move up over it */
    __m128i from =
        _mm_add_epi8(_mm_set1_epi8((char)size), _mm_setr_epi8(-16, -15, -14, -13, -12, -11, -10, -9,
                                                              -8, -7, -6, -5, -4, -3, -2, -1));
    from = _mm_add_epi8(from, _mm_cmpgt_epi8(_mm_set1_epi8((char)(before + 1)), from));
    __m128i sums = _mm_shuffle_epi8(_mm_subs_epu8(text, zeros), from);
    sums = _mm_madd_epi16(_mm_maddubs_epi16(sums, _mm_set1_epi16(FACTORS(10, 1, 8))),
                          _mm_set1_epi32(FACTORS(100, 1, 16)));
    sums = _mm_madd_epi16(_mm_packus_epi32(sums, sums), _mm_set1_epi32(FACTORS(10000, 1, 16)));
    uint64_t halves = (uint64_t)_mm_cvtsi128_si64(sums);
    static const double SIGNS[] = {1, -1};
    *out = SIGNS[negative] * (double)(int64_t)((uint32_t)halves * TENS[8] + (halves >> 32)) /
           EXACT_TENS[mark ? size - 1 - (unsigned)before : 0];
    return p + size;
#undef WHERE
}
#else
#define read_short_number(p, delimiter, decimal, out) NULL
#endif

/* Just past the quote that closes the one at p; NULL if none does. */
static inline const byte *past_quotes(const byte *p, const byte *end, byte quote) {
    do {
        p = memchr(p + 1, quote, (size_t)(end - p - 1));
        if (!p) {
            return NULL;
        }
    } while (++p < end && *p == quote);
    return p;
}

/* Where the cell at p ends. */
static inline const byte *past_cell(const Parser *parser, const byte *p, const byte *end) {
    if (parser->quote && *p == parser->quote) {
        return past_quotes(p, end, parser->quote);
    }
    while (*p != parser->delimiter && *p != '\n' && *p != '\r') {
        p++;
    }
    return p;
}

static int is_missing(const Parser *parser, const byte *cell, size_t size) {
    const byte *word = parser->missing.start;
    const byte *end = word + parser->missing.size;
    const byte *stop;
    for (; size && (stop = memchr(word, '\n', (size_t)(end - word))); word = stop + 1) {
        if ((size_t)(stop - word) == size && !memcmp(word, cell, size)) {
            return 1;
        }
    }
    return !size;
}

/* A cell of a numeric column that is not a bare number: a quoted one, or a missing value. */
static const byte *read_odd_number(const Parser *parser, const byte *p, const byte *end,
                                   double *out) {
    const byte *after = past_cell(parser, p, end);
    if (!after) {
        return NULL;
    }
    int quoted = parser->quote && *p == parser->quote;
    const byte *start = p + quoted;
    const byte *stop = after - quoted;
    *out = NAN;
    if (is_missing(parser, start, (size_t)(stop - start))) {
        return after;
    }
    int decimal = parser->decimal ? parser->decimal : NO_DECIMAL;
    return quoted && read_number(parser, start, end, decimal, out) == stop ? after : NULL;
}

static inline int32_t *slot_of(const Levels *levels, Text text) {
    uint64_t hash = text.size;
    for (size_t i = 0; i < text.size; i++) {
        hash = (hash << 7 | hash >> 57) + text.start[i];
    }
    size_t mask = 2 * levels->capacity - 1;
    size_t at = (size_t)(hash * HASH_SPREADER >> 32);
    for (;; at++) {
        int32_t *slot = levels->slots + (at & mask);
        if (!*slot) {
            return slot;
        }
        Text known = levels->texts[*slot - 1];
        if (known.size == text.size && !memcmp(known.start, text.start, text.size)) {
            return slot;
        }
    }
}

static int32_t code_of(Levels *levels, Text text) {
    if (levels->count == levels->capacity) {
        levels->capacity = levels->capacity ? 4 * levels->capacity : FIRST_CAPACITY;
        Text *texts = realloc(levels->texts, levels->capacity * sizeof(Text));
        if (!texts) {
            return NO_MEMORY;
        }
        levels->texts = texts;
        free(levels->slots);
        levels->slots = calloc(2 * levels->capacity, sizeof(int32_t));
        if (!levels->slots) {
            return NO_MEMORY;
        }
        for (size_t i = 0; i < levels->count; i++) {
            *slot_of(levels, texts[i]) = (int32_t)i + 1;
        }
    }
    int32_t *slot = slot_of(levels, text);
    if (!*slot) {
        levels->texts[levels->count++] = text;
        *slot = (int32_t)levels->count;
    }
    return *slot - 1;
}

/* Whether a record has nothing but separators, quotes, spaces and control characters. */
static inline int is_blank(const Parser *parser, const byte *p, const byte *stop) {
    while (p < stop && (*p <= ' ' || *p == parser->delimiter || *p == parser->quote)) {
        p++;
    }
    return p == stop;
}

/* The decimal mark of an unquoted number, or NO_DECIMAL if it can have none. */
static inline int decimal_of(const Parser *parser) {
    return parser->decimal && parser->decimal != parser->delimiter ? parser->decimal : NO_DECIMAL;
}

/* Parse the rows that start from `*from` to before `stop`, in text that ends with a line end, and
 * move `*from` past them. Returns `row` plus their number, or UNSURE or NO_MEMORY. */
static inline ptrdiff_t parse_rows(const Parser *parser, const byte **from, const byte *stop,
                                   const byte *end, size_t row, InstructionSet allowed) {
    const byte delimiter = parser->delimiter;
    const byte *p = *from;
    const int decimal = decimal_of(parser);
    while (p < stop) {
        if (p[*p == '\r'] == '\n') {
            p += 1 + (*p == '\r');
            continue;
        }
        if (row == parser->capacity) {
            return UNSURE;
        }
        const byte *record = p;
        for (size_t field = 0, number = 0, label = 0; field < parser->fields; field++) {
            const byte *cell = p;
            if (parser->roles[field] == NUMBER) {
                double *out = parser->numbers + number++ * parser->capacity + row;
                p = NULL;
                if (allowed >= AVX2 && end - cell >= VECTOR_BYTES) {
                    p = read_short_number(cell, delimiter, parser->decimal, out);
                }
                if (!p) {
                    p = read_number(parser, cell, end, decimal, out);
                }
                if (!p || (*p != delimiter && *p != '\n' && *p != '\r')) {
                    p = read_odd_number(parser, cell, end, out);
                }
            } else if ((p = past_cell(parser, cell, end)) && parser->roles[field] == LABEL) {
                int32_t code = code_of(parser->levels + label, (Text){cell, (size_t)(p - cell)});
                if (code < 0) {
                    return NO_MEMORY;
                }
                parser->codes[label++ * parser->capacity + row] = code;
            }
            if (!p) {
                return UNSURE;
            }
            int is_last = field + 1 == parser->fields;
            p += is_last && *p == '\r';
            if (*p++ != (is_last ? '\n' : delimiter)) {
                return UNSURE;
            }
        }
        if (is_blank(parser, record, p)) {
            return UNSURE;
        }
        row++;
    }
    *from = p;
    return (ptrdiff_t)row;
}

static ptrdiff_t parse_text_baseline(const Parser *parser, const byte *p, const byte *end) {
    return parse_rows(parser, &p, end, end, 0, BASELINE);
}

#ifdef __x86_64__
static TARGET_AVX2
__attribute__((flatten)) ptrdiff_t parse_text_avx2(const Parser *given, const byte *p,
                                                   const byte *end) {
    const Parser parser = *given; /* a copy, which no store can alias */
    return parse_rows(&parser, &p, end, end, 0, AVX2);
}
#endif

/* The offset just past the last line end outside quotes. A quote opens only at a cell's start.
 * Line ends are looked for in the last `near` bytes, and in the rest only if there is none. */
static size_t last_boundary(const byte *start, size_t size, size_t near, byte delimiter, byte quote,
                            byte eol) {
    const byte *end = start + size;
    const byte *p = start;
    const byte *boundary = start;
    while (p < end) {
        const byte *open = quote ? memchr(p, quote, (size_t)(end - p)) : NULL;
        const byte *back = open ? open : end;
        if ((size_t)(end - back) > near) {
            back = p;
        }
        while (back > p && back[-1] != eol) {
            back--;
        }
        if (back > p) {
            boundary = back;
        }
        if (!open) {
            break;
        }
        int opens = open == start || open[-1] == delimiter || open[-1] == '\n' || open[-1] == '\r';
        p = opens ? past_quotes(open, end, quote) : open + 1;
        if (!p) {
            break;
        }
    }
    if (boundary == start && near < size) {
        return last_boundary(start, size, size, delimiter, quote, eol);
    }
    return (size_t)(boundary - start);
}

/* How often `sought` is in the text. Counting runs in a single byte lets the loop use vectors. */
static size_t count_byte(const byte *start, size_t size, byte sought) {
    enum {
        RUN_BYTES = 240
    }; /* the largest multiple of a vector that a byte can count */
    size_t total = 0;
    for (size_t at = 0; at < size; at += RUN_BYTES) {
        size_t stop = at + RUN_BYTES < size ? at + RUN_BYTES : size;
        byte count = 0;
        for (size_t i = at; i < stop; i++) {
            count += start[i] == sought;
        }
        total += count;
    }
    return total;
}
