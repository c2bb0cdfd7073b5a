/* The calls that moments.py and hashes.py make, with their loops for each instruction set. */

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "buffers.h"
#include "instruction_sets.h"
#include "moments.h"

#define NAME(f) f##_baseline
#define TARGET
#define WIDTH 2
#define ZIP(a, b, i) {a[i], b[i]}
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
#define NAME(f) f##_avx2
#define TARGET TARGET_AVX2
#define WIDTH 4
#define ZIP(a, b, i) {a[i], b[i], a[i + 1], b[i + 1]}
#define FMA _mm256_fmadd_pd
#define FUSED 1
#include "moments_loops.h"

#define NAME(f) f##_avx512
#define TARGET TARGET_AVX512
#define WIDTH 8
#define ZIP(a, b, i) {a[i], b[i], a[i + 1], b[i + 1], a[i + 2], b[i + 2], a[i + 3], b[i + 3]}
#define FMA _mm512_fmadd_pd
#define FUSED 1
#include "moments_loops.h"
#endif

/* A sum of up to this many cells is done sooner than the GIL could be won back. */
enum {
    QUICK_SUM_CELLS = 4096
};

/* The first fields of an array in Arrow's C data interface, and the buffers of a numeric one. */
struct ArrowArray {
    int64_t length, null_count, offset, n_buffers, n_children;
    const void **buffers;
    struct ArrowArray **children;
};
enum {
    ARROW_VALIDITY,
    ARROW_VALUES,
    ARROW_BUFFERS
};

/* The items that an Arrow format character stands for; NULL if the kernels do not read them. */
static const ItemType *item_type(char format) {
    switch (format) {
    case ARROW_FLOAT64:
        return &FLOAT64;
    case ARROW_FLOAT32:
        return &FLOAT32;
    case ARROW_INT64:
        return &INT64;
    case ARROW_INT32:
        return &INT32;
    case ARROW_INT16:
        return &INT16;
    case ARROW_INT8:
        return &INT8;
    case ARROW_UINT64:
        return &UINT64;
    case ARROW_UINT32:
        return &UINT32;
    case ARROW_UINT16:
        return &UINT16;
    case ARROW_UINT8:
        return &UINT8;
    default:
        return NULL;
    }
}

/* Point `column` at its place in an Arrow batch. 0 if that holds no such column. */
static int find_in_batch(const struct ArrowArray *batch, long place, int64_t rows, Column *column) {
    if (!batch || !is_below(place, batch->n_children) || batch->length != rows) {
        return 0;
    }
    const struct ArrowArray *child = batch->children[place];
    if (child->n_buffers != ARROW_BUFFERS) {
        return 0;
    }
    column->values = child->buffers[ARROW_VALUES];
    column->valid = child->null_count ? child->buffers[ARROW_VALIDITY] : NULL;
    column->offset = batch->offset + child->offset;
    return 1;
}

/* Fill `columns` from a `Columns` of columns.py. Returns how many there are. */
static int64_t take_columns(Held *held, const char *name, PyObject *given, int64_t rows,
                            Column *columns) {
    PyObject *types, *sources, *capsule;
    if (PyErr_Occurred() ||
        !PyArg_ParseTuple(given, "UO!O", &types, &PyList_Type, &sources, &capsule)) {
        return 0;
    }
    Py_ssize_t count;
    const char *formats = PyUnicode_AsUTF8AndSize(types, &count);
    if (!formats) {
        return 0;
    }
    const struct ArrowArray *batch =
        capsule == Py_None ? NULL : PyCapsule_GetPointer(capsule, "arrow_array");
    int fits = count < WIDEST && count == PyList_Size(sources);
    for (Py_ssize_t j = 0; fits && j < count && !PyErr_Occurred(); j++) {
        PyObject *source = PyList_GetItem(sources, j);
        const ItemType *type = item_type(formats[j]);
        columns[j] = (Column){.format = formats[j]};
        if (!source || !type) {
            fits = 0;
        } else if (PyLong_Check(source)) {
            fits = find_in_batch(batch, PyLong_AsLong(source), rows, &columns[j]);
        } else {
            columns[j].values = take(held, name, source, *type, rows, READ);
        }
    }
    if (!fits) {
        PyErr_Format(PyExc_ValueError, "%s do not fit their description", name);
    }
    return PyErr_Occurred() ? 0 : count;
}

/* A stack, as `_fields` in moments.py gives it. One that is only read may lack any low part. */
static Stack take_stack(Held *held, PyObject *given, int use) {
    Stack stack = {0};
    long long groups, width;
    PyObject *n, *total_hi, *total_lo, *center_hi, *center_lo, *cross_hi, *cross_lo, *noise;
    if (PyErr_Occurred() ||
        !PyArg_ParseTuple(given, "LLOOOOOOOO", &groups, &width, &n, &total_hi, &total_lo,
                          &center_hi, &center_lo, &cross_hi, &cross_lo, &noise)) {
        return stack;
    }
    int64_t means = cells(groups, width);
    int64_t products = cells(means, width);
    int low_use = use == WRITE ? WRITE : READ | OR_NONE;
    stack.groups = groups;
    stack.width = width;
    stack.n = take(held, "n", n, FLOAT64, groups, use);
    stack.total_hi = take(held, "total_hi", total_hi, FLOAT64, groups, use);
    stack.total_lo = take(held, "total_lo", total_lo, FLOAT64, groups, low_use);
    stack.center_hi = take(held, "center_hi", center_hi, FLOAT64, means, use);
    stack.center_lo = take(held, "center_lo", center_lo, FLOAT64, means, low_use);
    stack.cross_hi = take(held, "cross_hi", cross_hi, FLOAT64, products, use);
    stack.cross_lo = take(held, "cross_lo", cross_lo, FLOAT64, products, use | OR_NONE);
    stack.noise = take(held, "noise", noise, FLOAT64, means, use);
    return stack;
}

/* Fill in what a `RowRoles` of moments.py gives. */
static void take_roles(Held *held, PyObject *given, Rows *in) {
    PyObject *weight_hi, *weight_lo, *freq, *codes, *skip;
    if (PyErr_Occurred() ||
        !PyArg_ParseTuple(given, "OOOOO", &weight_hi, &weight_lo, &freq, &codes, &skip)) {
        return;
    }
    in->weight_hi = take(held, "weight_hi", weight_hi, FLOAT64, in->rows, READ | OR_NONE);
    in->weight_lo = take(held, "weight_lo", weight_lo, FLOAT64, in->rows, READ | OR_NONE);
    in->freq = take(held, "freq", freq, FLOAT64, in->rows, READ | OR_NONE);
    in->codes = take(held, "codes", codes, INT64, in->rows, READ | OR_NONE);
    in->skip = take(held, "skip", skip, BOOLEAN, in->rows, READ | OR_NONE);
}

/* Fill in what a `Stored` of moments.py gives. Returns the number of stored values. */
static int64_t take_stored(Held *held, PyObject *given, Rows *in) {
    PyObject *starts, *indexes, *values_hi, *values_lo;
    long long per_row;
    if (PyErr_Occurred() ||
        !PyArg_ParseTuple(given, "OOLOO", &starts, &indexes, &per_row, &values_hi, &values_lo)) {
        return 0;
    }
    in->per_row = per_row;
    in->starts = take(held, "starts", starts, INT64, in->rows + 1, READ | OR_NONE);
    int64_t stored = in->starts ? in->starts[in->rows] : cells(in->rows, per_row);
    in->indexes = take(held, "indexes", indexes, INT64, stored, stored ? READ : READ | OR_NONE);
    in->values_hi = take(held, "values_hi", values_hi, FLOAT64, stored, READ | OR_NONE);
    in->values_lo = take(held, "values_lo", values_lo, FLOAT64, stored, READ | OR_NONE);
    return stored;
}

/* Whether every group and sparse column that the rows may name is in the stack. */
static int rows_fit_stack(const Rows *in, int64_t stored, const Stack *out) {
    return out->width >= in->dense && (in->codes || out->groups == 1) &&
           (!in->starts || are_below(in->starts, in->rows, stored + 1)) &&
           (!in->indexes || are_below(in->indexes, stored, out->width - in->dense));
}

static uintptr_t round_to_cache_line(uintptr_t bytes) {
    return (bytes + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
}

/* Rows are scattered all over a large room, which takes far fewer faults in huge pages. */
static void ask_for_huge_pages(char *room, size_t bytes) {
#ifdef MADV_HUGEPAGE
    size_t before = -(uintptr_t)room % HUGE_PAGE;
    if (room && bytes >= before + HUGE_PAGE) {
        madvise(room + before, (bytes - before) / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE);
    }
#else
    (void)room, (void)bytes;
#endif
}

/* Make room to work in, as one piece of memory, and sum the rows. */
static Status summarise_rows(Rows *in, Stack *out) {
    Span *spans = calloc((size_t)out->groups + 1, sizeof(Span));
    in->needs_sorting = spans && !find_runs(in, out->groups, spans);
    int64_t most = in->needs_sorting ? count_rows(in, out->groups, spans) : 0;
    int64_t ranges = smaller(1 + in->rows * (1 + in->dense) / SORTED_CELLS, MOST_RANGES);
    int64_t sorted_rows = smaller(in->rows / ranges + (most > 0 ? most : 0), in->rows);
    size_t stride = (size_t)in->stride;
    size_t width = (size_t)out->width;
    size_t side_cells = (width - (size_t)in->dense) * stride;
    /* Sorted rows are read a whole stride at a time, so the last needs that much room. */
    size_t high_cells = in->needs_sorting ? (size_t)(sorted_rows * (1 + in->dense)) + stride : 0;
    int keeps_lows = in->has_lows && out->cross_lo;
    size_t low_cells = keeps_lows ? high_cells : 0;
    size_t bytes = round_to_cache_line(sizeof(Work)) +
                   (2 * side_cells + high_cells + low_cells) * sizeof(double) + width * sizeof(DD);
    char *room = malloc(CACHE_LINE + bytes);
    ask_for_huge_pages(room, bytes);
    Status status = OUT_OF_MEMORY;
    if (room && spans) {
        Work *w = (Work *)round_to_cache_line((uintptr_t)room);
        w->side_hi = (double *)((char *)w + round_to_cache_line(sizeof(Work)));
        w->side_lo = w->side_hi + side_cells;
        w->sorted_hi = w->side_lo + side_cells;
        w->sorted_lo = keeps_lows ? w->sorted_hi + high_cells : NULL;
        w->scaled = (DD *)(w->sorted_hi + high_cells + low_cells);
        status = most < 0 ? BAD_INDEX : DONE;
        for (Span chosen = {0, 0}; status == DONE && chosen.stop < out->groups;) {
            chosen = in->needs_sorting ? start_spans(spans, chosen.stop, out->groups, sorted_rows)
                                       : (Span){0, out->groups};
            status = CHOSEN(summarise)(in, w, out, chosen, spans);
        }
    }
    free(room);
    free(spans);
    return status;
}

static PyObject *summarise(PyObject *Py_UNUSED(self), PyObject *arguments) {
    long long rows;
    PyObject *columns, *lows, *roles, *sparse, *stack, *missing, *raw;
    if (!PyArg_ParseTuple(arguments, "LOOOOOOO", &rows, &columns, &lows, &roles, &sparse, &stack,
                          &missing, &raw)) {
        return NULL;
    }
    if (!is_below(rows, INT64_MAX)) {
        return PyErr_Format(PyExc_ValueError, "rows is an impossible size");
    }
    Held held = {.count = 0};
    int64_t used = 0;
    Rows in = {.used = &used, .rows = rows, .has_lows = lows != Py_None};
    in.dense = take_columns(&held, "columns", columns, rows, in.columns);
    int is_narrow = in.dense < FEW_LANES && in_use != AVX512;
    in.stride = is_narrow ? FEW_LANES : (in.dense + LANES) / LANES * LANES;
    int lows_fit = !in.has_lows || take_columns(&held, "lows", lows, rows, in.lows) == in.dense;
    take_roles(&held, roles, &in);
    int64_t stored = take_stored(&held, sparse, &in);
    Stack out = take_stack(&held, stack, WRITE);
    in.missing = take(&held, "missing", missing, INT64, in.dense, WRITE);
    in.raw = take(&held, "raw", raw, FLOAT64, cells(out.groups, out.width), WRITE);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    PyThreadState *thread = PyEval_SaveThread();
    Status status =
        lows_fit && rows_fit_stack(&in, stored, &out) ? summarise_rows(&in, &out) : BAD_INDEX;
    PyEval_RestoreThread(thread);
    return finish(&held, status, status == DONE ? PyLong_FromLongLong(used) : Py_NewRef(Py_None));
}

static PyObject *add(PyObject *Py_UNUSED(self), PyObject *arguments) {
    PyObject *total_given, *part_given, *groups_given, *columns_given;
    if (!PyArg_ParseTuple(arguments, "OOOO", &total_given, &part_given, &groups_given,
                          &columns_given)) {
        return NULL;
    }
    Held held = {.count = 0};
    Stack total = take_stack(&held, total_given, WRITE);
    Stack part = take_stack(&held, part_given, READ);
    const int64_t *groups = take(&held, "groups", groups_given, INT64, part.groups, READ);
    const int64_t *columns = take(&held, "columns", columns_given, INT64, part.width, READ);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    if (!are_below(groups, part.groups, total.groups) ||
        !are_below(columns, part.width, total.width)) {
        return finish(&held, BAD_INDEX, NULL);
    }
    DD *gap = malloc(((size_t)total.width + 1) * sizeof(DD));
    if (!gap) {
        return finish(&held, OUT_OF_MEMORY, NULL);
    }
    int is_quick = part.groups * total.width * total.width <= QUICK_SUM_CELLS;
    PyThreadState *thread = is_quick ? NULL : PyEval_SaveThread();
    CHOSEN(add)(&total, &part, groups, columns, gap);
    if (thread) {
        PyEval_RestoreThread(thread);
    }
    free(gap);
    return finish(&held, DONE, Py_NewRef(Py_None));
}

static PyObject *hash_rows(PyObject *Py_UNUSED(self), PyObject *arguments) {
    long long rows;
    PyObject *columns_given, *salts_given, *hashes_given;
    if (!PyArg_ParseTuple(arguments, "LOOO", &rows, &columns_given, &salts_given, &hashes_given)) {
        return NULL;
    }
    Held held = {.count = 0};
    Column columns[WIDEST];
    int64_t count = take_columns(&held, "columns", columns_given, rows, columns);
    const uint64_t *salts = take(&held, "salts", salts_given, UINT64, count, READ);
    uint64_t *hashes = take(&held, "hashes", hashes_given, UINT64, rows, WRITE);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    PyThreadState *thread = PyEval_SaveThread();
    for (int64_t j = 0; j < count; j++) {
        CHOSEN(hash)(&columns[j], rows, salts[j], hashes);
    }
    PyEval_RestoreThread(thread);
    return finish(&held, DONE, Py_NewRef(Py_None));
}
