/* Numbering the distinct values of a column, in order of first appearance. */

#pragma once

#include "common.h"

/* Values as runs of bytes: from each of the `offsets` to the next or, without them, eight each. */
typedef struct {
    int64_t count, size;
    const int64_t *offsets;
    const uint8_t *bytes;
} Values;

/* A place in the hash table. It is empty while `code`, which counts from 1, is zero. */
typedef struct {
    uint32_t hash, code;
} Slot;

/* A distinct value's last eight bytes or fewer, and its length. They decide most comparisons. */
typedef struct {
    uint64_t tail;
    int64_t length;
} Ending;

static inline int64_t value_start(Values in, int64_t row) {
    return in.offsets ? in.offsets[row] : row * (int64_t)sizeof(uint64_t);
}

static inline uint64_t word_at(const uint8_t *bytes) {
    uint64_t word;
    memcpy(&word, bytes, sizeof word);
    return word;
}

/* The hash of `length` bytes. Fills in their `ending`. */
static inline uint64_t hash_value(const uint8_t *bytes, int64_t length, Ending *ending) {
    const int64_t word = sizeof(uint64_t);
    uint64_t hash = (uint64_t)length;
    uint64_t tail = length >= word ? word_at(bytes + length - word) : 0;
    for (int64_t at = 0; length < word && at < length; at++) {
        tail = tail << CHAR_BIT | bytes[at];
    }
    for (int64_t at = 0; at + word < length; at += word) {
        hash = mix(hash + word_at(bytes + at));
    }
    *ending = (Ending){tail, length};
    return mix(hash ^ tail);
}

/* Whether two rows that have the same ending, of this length, are equal before it too. */
static inline int start_alike(Values in, int64_t row, const int64_t *other, int64_t length) {
    return length <= (int64_t)sizeof(uint64_t) ||
           !memcmp(in.bytes + value_start(in, row), in.bytes + value_start(in, *other),
                   (size_t)length);
}

/* The `mask` + 1 `slots` are empty, and outnumber the rows. A tile's are fetched ahead. */
static Status fill_slots(Values in, Slot *slots, uint64_t mask, Ending *endings, int32_t *codes,
                         int64_t *firsts, int64_t *found) {
    uint64_t hashes[TILE_ROWS];
    Ending ends[TILE_ROWS];
    uint32_t distinct = 0;
    for (int64_t first = 0; first < in.count; first += TILE_ROWS) {
        int64_t count = smaller(in.count - first, TILE_ROWS);
        for (int64_t r = 0; r < count; r++) {
            int64_t start = value_start(in, first + r);
            int64_t stop = value_start(in, first + r + 1);
            if (start < 0 || stop < start || stop > in.size) {
                return BAD_INDEX;
            }
            hashes[r] = hash_value(in.bytes + start, stop - start, ends + r);
            __builtin_prefetch(slots + (hashes[r] & mask), 1);
        }
        for (int64_t r = 0; r < count; r++) {
            __builtin_prefetch(endings + slots[hashes[r] & mask].code);
        }
        for (int64_t r = 0; r < count; r++) {
            uint32_t hash = (uint32_t)(hashes[r] >> 32);
            uint64_t at = hashes[r] & mask;
            for (; slots[at].code; at = (at + 1) & mask) {
                const Ending *known = endings + slots[at].code;
                if (slots[at].hash == hash && known->tail == ends[r].tail &&
                    known->length == ends[r].length &&
                    start_alike(in, first + r, firsts + slots[at].code - 1, known->length)) {
                    break;
                }
            }
            if (!slots[at].code) {
                firsts[distinct++] = first + r;
                endings[distinct] = ends[r];
                slots[at] = (Slot){hash, distinct};
            }
            codes[first + r] = (int32_t)slots[at].code - 1;
        }
    }
    *found = distinct;
    return DONE;
}

/* Give each row its value's code, and each of the codes `found` the first row that has it. */
static Status number_values(Values in, int32_t *codes, int64_t *firsts, int64_t *found) {
    size_t size = 1;
    while (size <= (size_t)(in.count + in.count / 2)) {
        size *= 2;
    }
    Slot *slots = calloc(size, sizeof(Slot));
    Ending *endings = malloc(((size_t)in.count + 1) * sizeof(Ending));
    Status status = slots && endings
                        ? fill_slots(in, slots, size - 1, endings, codes, firsts, found)
                        : OUT_OF_MEMORY;
    free(slots);
    free(endings);
    return status;
}
