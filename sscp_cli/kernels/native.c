/* The compiled loops as a Python module. Each takes buffers that Python has made, checks their
 * sizes, and runs without the GIL. Every decision and message is left to Python. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "moments.h"
#include "levels.h"
#include "parse.h"

#define NAME(f) f##_baseline
#define TARGET
#define WIDTH 2
#ifdef __aarch64__
#include <arm_neon.h>
#define FMA(a, b, c) vfmaq_f64(c, a, b)
#define FUSED 1
#else
#define FMA(a, b, c) ((a) * (b) + (c))
#define FUSED 0
#endif
#include "moments_loops.h"

#ifdef __x86_64__
#include <immintrin.h>
#include "parse_blocks.h"
#define NAME(f) f##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#define WIDTH 4
#define FMA _mm256_fmadd_pd
#define FUSED 1
#include "moments_loops.h"
#define NAME(f) f##_avx512
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,fma")))
#define WIDTH 8
#define FMA _mm512_fmadd_pd
#define FUSED 1
#include "moments_loops.h"
#define CHOSEN(f) (level == 2 ? f##_avx512 : level == 1 ? f##_avx2 : f##_baseline)
#define HAS(feature) __builtin_cpu_supports(feature)
#else
#define CHOSEN(f) f##_baseline
#define HAS(feature) 0
#endif

static int level; /* the instruction set in use: 0 for the baseline, 1 AVX2, 2 AVX-512 */

/* Arrow's C data interface. */
struct ArrowArray {
    int64_t length, null_count, offset, n_buffers, n_children;
    const void **buffers;
    struct ArrowArray **children;
};

/* The buffers that one call holds. After a failure `take` returns NULL, with the error set. */
typedef struct { Py_buffer views[2 * WIDEST + 32]; int count; } Held;

/* At least `count` items of `size` bytes, or NULL for None. */
static void *take(Held *held, PyObject *object, int64_t count, int64_t size) {
    Py_buffer *view = held->views + held->count;
    if (object == Py_None || PyErr_Occurred() || PyObject_GetBuffer(object, view, PyBUF_CONTIG_RO))
        return NULL;
    held->count++;
    if (view->itemsize == size && view->len >= count * size) return view->buf;
    PyErr_SetString(PyExc_ValueError, "a buffer has the wrong type or size");
    return NULL;
}

static PyObject *finish(Held *held, int status, PyObject *result) {
    while (held->count) PyBuffer_Release(held->views + --held->count);
    if (status == OUT_OF_MEMORY) PyErr_NoMemory();
    if (status == BAD_INDEX) PyErr_SetString(PyExc_ValueError, "an index is out of range");
    if (!PyErr_Occurred()) return result;
    Py_XDECREF(result);
    return NULL;
}

static int are_below(const int64_t *indexes, int64_t count, int64_t limit) {
    int below = 1;
    for (int64_t i = 0; i < count; i++) below &= (uint64_t)indexes[i] < (uint64_t)limit;
    return below;
}

/* Columns as (types, sources, batch): each source is a buffer, or a place in the Arrow batch. */
static int64_t take_columns(Held *held, PyObject *spec, int64_t rows, Column *columns) {
    const char *types;
    Py_ssize_t count;
    PyObject *sources, *capsule;
    if (!PyArg_ParseTuple(spec, "s#O!O", &types, &count, &PyList_Type, &sources, &capsule)) return 0;
    struct ArrowArray *batch = capsule == Py_None ? NULL : PyCapsule_GetPointer(capsule, "arrow_array");
    int sound = count < WIDEST && count == PyList_GET_SIZE(sources);
    for (Py_ssize_t j = 0; sound && j < count && !PyErr_Occurred(); j++) {
        PyObject *source = PyList_GET_ITEM(sources, j);
        if (!PyLong_Check(source)) {
            int size = strchr("glL", types[j]) ? 8 : strchr("fiI", types[j]) ? 4 : strchr("sS", types[j]) ? 2 : 1;
            columns[j] = (Column){take(held, source, rows, size), NULL, 0, types[j]};
            continue;
        }
        long place = PyLong_AsLong(source);
        if (!(sound = batch && place >= 0 && place < batch->n_children && batch->length == rows)) break;
        struct ArrowArray *child = batch->children[place];
        const void *valid = child->null_count ? child->buffers[0] : NULL;
        columns[j] = (Column){child->buffers[1], valid, batch->offset + child->offset, types[j]};
    }
    if (!sound) PyErr_SetString(PyExc_ValueError, "the columns do not fit their description");
    return count;
}

/* A stack as (groups, width, n, total, its low part, center, low, cross, low, noise). */
static Stack take_stack(Held *held, PyObject *spec) {
    long long g, w;
    PyObject *o[8];
    if (PyErr_Occurred() || !PyArg_ParseTuple(spec, "LLOOOOOOOO", &g, &w, o, o + 1, o + 2, o + 3, o + 4, o + 5, o + 6, o + 7))
        return (Stack){0};
    int64_t sizes[] = {g, g, g, g * w, g * w, g * w * w, g * w * w, g * w};
    double *f[8];
    for (int i = 0; i < 8; i++) f[i] = take(held, o[i], sizes[i], 8);
    return (Stack){g, w, f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7]};
}

static int summarise_rows(const Rows *in, Stack *out) {
    size_t stride = (size_t)in->stride, side = (size_t)(out->width - in->dense) * stride;
    size_t rows = in->codes ? (size_t)in->rows : 0, lows = (size_t)(in->has_lows && out->cross_lo);
    size_t doubles = 2 * side + (1 + lows) * rows * stride + 2 * (size_t)out->width + 3 * rows;
    char *room = malloc(sizeof(Work) + 128 + 8 * doubles);
    int64_t *ends = calloc((size_t)out->groups + 1, 8);
    int status = OUT_OF_MEMORY;
    if (room && ends) {
        Work *w = (Work *)(room + (-(uintptr_t)room & 63));
        w->side_hi = (double *)((char *)w + (sizeof(Work) + 63) / 64 * 64);
        w->side_lo = w->side_hi + side, w->all_hi = w->side_lo + side;
        w->all_lo = lows ? w->all_hi + rows * stride : NULL;
        w->scaled = (DD *)(w->all_hi + (1 + lows) * rows * stride);
        int64_t *ids = (int64_t *)(w->scaled + out->width);
        w->order = in->codes ? ids + rows : NULL;
        status = CHOSEN(summarise)(in, w, out, ids, ends);
    }
    free(room), free(ends);
    return status;
}

static PyObject *summarise(PyObject *Py_UNUSED(self), PyObject *arguments) {
    PyObject *columns, *lows, *stack, *o[11];
    long long rows, per_row;
    if (!PyArg_ParseTuple(arguments, "LOO(OOOOO)(OOLOO)OOO", &rows, &columns, &lows, o, o + 1, o + 2, o + 3,
                          o + 4, o + 5, o + 6, &per_row, o + 7, o + 8, &stack, o + 9, o + 10))
        return NULL;
    Held held = {.count = 0};
    int64_t used = 0;
    Rows in = {.used = &used, .rows = rows, .per_row = per_row, .has_lows = lows != Py_None};
    in.dense = take_columns(&held, columns, rows, in.columns);
    in.stride = (in.dense + LANES) / LANES * LANES;
    int sound = !in.has_lows || take_columns(&held, lows, rows, in.lows) == in.dense;
    in.weight_hi = take(&held, o[0], rows, 8), in.weight_lo = take(&held, o[1], rows, 8);
    in.freq = take(&held, o[2], rows, 8), in.codes = take(&held, o[3], rows, 8);
    in.skip = take(&held, o[4], rows, 1), in.starts = take(&held, o[5], rows + 1, 8);
    int64_t stored = in.starts ? in.starts[rows] : rows * per_row;
    in.indexes = take(&held, o[6], stored, 8);
    in.values_hi = take(&held, o[7], stored, 8), in.values_lo = take(&held, o[8], stored, 8);
    Stack out = take_stack(&held, stack);
    in.missing = take(&held, o[9], in.dense, 8), in.raw = take(&held, o[10], out.groups * out.width, 8);
    if (PyErr_Occurred()) return finish(&held, DONE, NULL);
    int status;
    Py_BEGIN_ALLOW_THREADS
    sound &= out.width >= in.dense && (in.codes || out.groups == 1);
    sound &= !in.starts || are_below(in.starts, rows, stored + 1);
    sound &= !in.indexes || are_below(in.indexes, stored, out.width - in.dense);
    status = sound ? summarise_rows(&in, &out) : BAD_INDEX;
    Py_END_ALLOW_THREADS
    return finish(&held, status, status ? Py_NewRef(Py_None) : PyLong_FromLongLong(used));
}

static PyObject *add(PyObject *Py_UNUSED(self), PyObject *arguments) {
    PyObject *first, *second, *o[2];
    if (!PyArg_ParseTuple(arguments, "OOOO", &first, &second, o, o + 1)) return NULL;
    Held held = {.count = 0};
    Stack a = take_stack(&held, first), b = take_stack(&held, second);
    const int64_t *groups = take(&held, o[0], b.groups, 8), *columns = take(&held, o[1], b.width, 8);
    if (PyErr_Occurred()) return finish(&held, DONE, NULL);
    if (!are_below(groups, b.groups, a.groups) || !are_below(columns, b.width, a.width))
        return finish(&held, BAD_INDEX, NULL);
    DD *gap = malloc((size_t)(a.width + 1) * sizeof(DD));
    if (!gap) return finish(&held, OUT_OF_MEMORY, NULL);
    /* A small sum is done sooner than the GIL could be won back. */
    PyThreadState *state = b.groups * a.width * a.width > 4096 ? PyEval_SaveThread() : NULL;
    CHOSEN(add)(&a, &b, groups, columns, gap);
    if (state) PyEval_RestoreThread(state);
    free(gap);
    return finish(&held, DONE, Py_NewRef(Py_None));
}

static PyObject *hash_rows(PyObject *Py_UNUSED(self), PyObject *arguments) {
    PyObject *spec, *o[2];
    long long rows;
    if (!PyArg_ParseTuple(arguments, "LOOO", &rows, &spec, o, o + 1)) return NULL;
    Held held = {.count = 0};
    Column columns[WIDEST];
    int64_t count = take_columns(&held, spec, rows, columns);
    uint64_t *salts = take(&held, o[0], count, 8), *hashes = take(&held, o[1], rows, 8);
    if (PyErr_Occurred()) return finish(&held, DONE, NULL);
    Py_BEGIN_ALLOW_THREADS
    for (int64_t j = 0; j < count; j++) CHOSEN(hash)(columns + j, rows, salts[j], hashes);
    Py_END_ALLOW_THREADS
    return finish(&held, DONE, Py_NewRef(Py_None));
}

static PyObject *level_sums(PyObject *Py_UNUSED(self), PyObject *arguments) {
    PyObject *o[8];
    long long rows, width, levels;
    if (!PyArg_ParseTuple(arguments, "LLLOOOOOOOO", &rows, &width, &levels, o, o + 1, o + 2, o + 3, o + 4, o + 5, o + 6, o + 7))
        return NULL;
    Held held = {.count = 0};
    int64_t sizes[] = {rows, width * rows, width, rows, rows, levels * (width + 2), levels * (width + 2), TILE_ROWS * (width + 2)};
    void *f[8];
    for (int i = 0; i < 8; i++) f[i] = take(&held, o[i], sizes[i], i ? 8 : 4);
    if (PyErr_Occurred()) return finish(&held, DONE, NULL);
    int sound;
    Py_BEGIN_ALLOW_THREADS
    sound = sum_by_level(rows, width, levels, f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7]);
    Py_END_ALLOW_THREADS
    return finish(&held, sound ? DONE : BAD_INDEX, Py_NewRef(Py_None));
}

static PyObject *subtract_levels(PyObject *Py_UNUSED(self), PyObject *arguments) {
    PyObject *o[3];
    long long rows, width, levels;
    if (!PyArg_ParseTuple(arguments, "LLLOOO", &rows, &width, &levels, o, o + 1, o + 2)) return NULL;
    Held held = {.count = 0};
    const int32_t *codes = take(&held, o[0], rows, 4);
    double *table = take(&held, o[1], levels * width, 8), *values = take(&held, o[2], width * rows, 8);
    if (PyErr_Occurred()) return finish(&held, DONE, NULL);
    int sound;
    Py_BEGIN_ALLOW_THREADS
    sound = less_levels(rows, width, levels, codes, table, values);
    Py_END_ALLOW_THREADS
    return finish(&held, sound ? DONE : BAD_INDEX, Py_NewRef(Py_None));
}

static Pairs take_pairs(Held *held, PyObject *spec) {
    PyObject *o[4];
    Pairs p = {0};
    if (PyErr_Occurred() || !PyArg_ParseTuple(spec, "LOOOO", &p.size, o, o + 1, o + 2, o + 3)) return p;
    p.first = take(held, o[0], p.size, 4), p.second = take(held, o[1], p.size, 4);
    p.count = take(held, o[2], p.size, 8), p.weight = take(held, o[3], p.size, 8);
    return p;
}

static PyObject *sort_pairs(PyObject *Py_UNUSED(self), PyObject *arguments) {
    PyObject *o[5];
    Places a, b;
    long long levels;
    if (!PyArg_ParseTuple(arguments, "O(LO)(LO)(LO)O", o, &a.size, o + 1, &b.size, o + 2, &levels, o + 3, o + 4)) return NULL;
    Held held = {.count = 0};
    Pairs in = take_pairs(&held, o[0]), out = take_pairs(&held, o[4]);
    a.places = take(&held, o[1], a.size, 4), b.places = take(&held, o[2], b.size, 4);
    int64_t *cursors = take(&held, o[3], levels, 8);
    if (PyErr_Occurred()) return finish(&held, DONE, NULL);
    int sound;
    Py_BEGIN_ALLOW_THREADS
    sound = place_pairs(&in, a, b, cursors, levels, &out);
    Py_END_ALLOW_THREADS
    return finish(&held, sound ? DONE : BAD_INDEX, Py_NewRef(Py_None));
}

static PyObject *add_pairs(PyObject *Py_UNUSED(self), PyObject *arguments) {
    PyObject *o[3];
    long long firsts, seconds;
    if (!PyArg_ParseTuple(arguments, "O(LO)(LO)", o, &firsts, o + 1, &seconds, o + 2)) return NULL;
    Held held = {.count = 0};
    Pairs pairs = take_pairs(&held, o[0]);
    int64_t *ends = take(&held, o[1], firsts, 8), *where = take(&held, o[2], seconds, 8);
    if (PyErr_Occurred()) return finish(&held, DONE, NULL);
    int sound;
    Py_BEGIN_ALLOW_THREADS
    sound = merge_pairs(&pairs, ends, firsts, where, seconds);
    Py_END_ALLOW_THREADS
    return finish(&held, sound ? DONE : BAD_INDEX, PyLong_FromLongLong(pairs.size));
}

static PyObject *sparse_product(PyObject *Py_UNUSED(self), PyObject *arguments) {
    PyObject *o[5];
    Product p;
    int transposed, sound = 1;
    if (!PyArg_ParseTuple(arguments, "(LL)LOOOOOp", &p.rows, &p.columns, &p.stride, o, o + 1, o + 2, o + 3, o + 4, &transposed))
        return NULL;
    Held held = {.count = 0};
    p.starts = take(&held, o[0], p.rows + 1, 4);
    int64_t stored = p.starts ? p.starts[p.rows] : 0;
    p.indexes = take(&held, o[1], stored, 4), p.values = take(&held, o[2], stored, 8);
    p.dense = take(&held, o[3], (transposed ? p.rows : p.columns) * p.stride, 8);
    p.out = take(&held, o[4], (transposed ? p.columns : p.rows) * p.stride, 8);
    if (PyErr_Occurred()) return finish(&held, DONE, NULL);
    Py_BEGIN_ALLOW_THREADS
    for (int64_t i = 0; i < p.rows; i++) sound &= p.starts[i] >= 0 && p.starts[i] <= stored;
    sound = sound && multiply_pairs(&p, transposed);
    Py_END_ALLOW_THREADS
    return finish(&held, sound ? DONE : BAD_INDEX, Py_NewRef(Py_None));
}

static PyObject *listed_levels(const Levels *levels, size_t count) {
    PyObject *all = PyList_New((Py_ssize_t)count);
    for (size_t j = 0; all && j < count; j++) {
        PyObject *texts = PyList_New((Py_ssize_t)levels[j].count);
        PyList_SET_ITEM(all, j, texts);
        for (size_t i = 0; texts && i < levels[j].count; i++) {
            Text text = levels[j].texts[i];
            PyList_SET_ITEM(texts, i, PyBytes_FromStringAndSize((const char *)text.start, (Py_ssize_t)text.size));
        }
    }
    return all;
}

static PyObject *parse(PyObject *Py_UNUSED(self), PyObject *arguments) {
    PyObject *data, *o[3];
    Parser p = {0};
    Py_ssize_t fields, missing, capacity;
    if (!PyArg_ParseTuple(arguments, "O(bbby#y#O)nOO", &data, &p.delimiter, &p.quote, &p.decimal, &p.roles,
                          &fields, &p.missing.start, &missing, o, &capacity, o + 1, o + 2))
        return NULL;
    p.fields = (size_t)fields, p.missing.size = (size_t)missing, p.capacity = (size_t)capacity;
    size_t numbers = 0, labels = 0;
    for (size_t i = 0; i < p.fields; i++) numbers += p.roles[i] == NUMBER, labels += p.roles[i] == LABEL;
    Held held = {.count = 0};
    const byte *start = take(&held, data, 1, 1), *end = start ? start + held.views[0].len : NULL;
    p.fives = take(&held, o[0], 2 * (MOST_POWER - LEAST_POWER + 1), 8);
    p.numbers = take(&held, o[1], (int64_t)numbers * capacity, 8);
    p.codes = take(&held, o[2], (int64_t)labels * capacity, 4);
    if (!start || PyErr_Occurred() || !fields) return finish(&held, PyErr_Occurred() ? DONE : BAD_INDEX, NULL);
    if (!(p.levels = calloc(labels + 1, sizeof(Levels)))) return finish(&held, OUT_OF_MEMORY, NULL);
    ptrdiff_t rows;
    Py_BEGIN_ALLOW_THREADS
    rows = end[-1] == '\n' ? CHOSEN(parse_text)(&p, start, end) : UNSURE;
    Py_END_ALLOW_THREADS
    PyObject *result = rows < 0 ? Py_NewRef(Py_None) : Py_BuildValue("nN", (Py_ssize_t)rows, listed_levels(p.levels, labels));
    for (size_t j = 0; j < labels; j++) free(p.levels[j].texts), free(p.levels[j].slots);
    free(p.levels);
    return finish(&held, rows == NO_MEMORY ? OUT_OF_MEMORY : DONE, result);
}

static PyObject *scan_lines(PyObject *Py_UNUSED(self), PyObject *arguments) {
    PyObject *data;
    Py_ssize_t size;
    byte delimiter, quote, eol;
    if (!PyArg_ParseTuple(arguments, "Onbbb", &data, &size, &delimiter, &quote, &eol)) return NULL;
    Held held = {.count = 0};
    const byte *start = take(&held, data, size, 1);
    if (PyErr_Occurred() || size < 0) return finish(&held, PyErr_Occurred() ? DONE : BAD_INDEX, NULL);
    size_t boundary, lines = 0;
    PyThreadState *state = size > 65536 ? PyEval_SaveThread() : NULL;
    boundary = last_boundary(start, (size_t)size, 4096, delimiter, quote, eol);
    for (size_t at = 0; at < boundary; at += 240) { /* in runs that a byte can count */
        byte count = 0;
        for (size_t i = at; i < (at + 240 < boundary ? at + 240 : boundary); i++) count += start[i] == eol;
        lines += count;
    }
    if (state) PyEval_RestoreThread(state);
    return finish(&held, DONE, Py_BuildValue("nn", (Py_ssize_t)boundary, (Py_ssize_t)lines));
}

static PyObject *holds_word(PyObject *Py_UNUSED(self), PyObject *arguments) {
    Py_buffer data;
    const char *given;
    Py_ssize_t size;
    uint32_t words[4] = {0}, word, found = 0;
    if (!PyArg_ParseTuple(arguments, "y*y#", &data, &given, &size)) return NULL;
    memcpy(words, given, size < 16 ? (size_t)size : 16);
    for (Py_ssize_t i = 0; i < data.len / 4; i++) {
        memcpy(&word, (const char *)data.buf + 4 * i, 4);
        found |= -(uint32_t)(word == words[0]) | -(uint32_t)(word == words[1]);
        found |= -(uint32_t)(word == words[2]) | -(uint32_t)(word == words[3]);
    }
    PyBuffer_Release(&data);
    return PyBool_FromLong(found);
}

static PyObject *unfilled(PyObject *Py_UNUSED(self), PyObject *size) {
    Py_ssize_t count = PyLong_AsSsize_t(size);
    return PyErr_Occurred() ? NULL : PyByteArray_FromStringAndSize(NULL, count);
}

static PyObject *limit_level(PyObject *Py_UNUSED(self), PyObject *most) {
    int best = HAS("avx2") && HAS("bmi2") && HAS("fma") ? 1 + (HAS("avx512bw") && HAS("avx512dq") && HAS("avx512vl") && HAS("pclmul")) : 0;
    long wanted = PyLong_AsLong(most);
    return PyErr_Occurred() ? NULL : PyLong_FromLong(level = wanted < best ? (int)wanted : best);
}

static PyMethodDef methods[] = {
    {"summarise", summarise, METH_VARARGS, "Fill a stack of zeros; the rows used, or None."},
    {"add", add, METH_VARARGS, "Add the second stack into the first."},
    {"hash_rows", hash_rows, METH_VARARGS, "Add a hash of each value to its row's."},
    {"level_sums", level_sums, METH_VARARGS, "Add each row to the sums of its level."},
    {"subtract_levels", subtract_levels, METH_VARARGS, "Take its level's values from each row."},
    {"sort_pairs", sort_pairs, METH_VARARGS, "Count or place pairs by their first level."},
    {"add_pairs", add_pairs, METH_VARARGS, "Add up equal sorted pairs; how many are left."},
    {"sparse_product", sparse_product, METH_VARARGS, "Add a sparse matrix times a dense one."},
    {"parse", parse, METH_VARARGS, "The rows and levels of some text, or None if unsure."},
    {"scan_lines", scan_lines, METH_VARARGS, "Where the last record ends, and the lines before."},
    {"holds_word", holds_word, METH_VARARGS, "Whether any of four words is at a multiple of 4."},
    {"unfilled", unfilled, METH_O, "A bytearray that is not set to zeros."},
    {"limit_level", limit_level, METH_O, "Use the best instruction set up to this; returns it."},
    {NULL, NULL, 0, NULL},
};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&module); }
