/* The calls that levels.py makes. */

#include "buffers.h"
#include "distinct.h"
#include "levels.h"

static PyObject *distinct_values(PyObject *Py_UNUSED(self), PyObject *arguments) {
    long long rows;
    PyObject *offsets, *bytes, *codes_given, *firsts_given;
    if (!PyArg_ParseTuple(arguments, "LOOOO", &rows, &offsets, &bytes, &codes_given,
                          &firsts_given)) {
        return NULL;
    }
    if (!is_below(rows, INT32_MAX)) {
        return PyErr_Format(PyExc_ValueError, "rows is an impossible size");
    }
    Held held = {.count = 0};
    Values in = {.count = rows};
    in.offsets = take(&held, "offsets", offsets, INT64, rows + 1, READ | OR_NONE);
    in.bytes = take(&held, "bytes", bytes, BYTES, 0, READ);
    in.size = (int64_t)last_length(&held);
    int32_t *codes = take(&held, "codes", codes_given, INT32, rows, WRITE);
    int64_t *firsts = take(&held, "firsts", firsts_given, INT64, rows, WRITE);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    int64_t found = 0;
    PyThreadState *thread = PyEval_SaveThread();
    Status status = number_values(in, codes, firsts, &found);
    PyEval_RestoreThread(thread);
    return finish(&held, status, PyLong_FromLongLong(found));
}

static PyObject *level_sums(PyObject *Py_UNUSED(self), PyObject *arguments) {
    long long rows, width, weightings, levels;
    PyObject *codes, *values, *shift, *weight, *freq, *sums_given, *errors_given, *tile_given;
    if (!PyArg_ParseTuple(arguments, "LLLLOOOOOOOO", &rows, &width, &weightings, &levels, &codes,
                          &values, &shift, &weight, &freq, &sums_given, &errors_given,
                          &tile_given)) {
        return NULL;
    }
    Held held = {.count = 0};
    CodedRows in = {.rows = rows, .width = width, .weightings = weightings, .levels = levels};
    in.codes = take(&held, "codes", codes, INT32, rows, READ);
    in.values = take(&held, "values", values, FLOAT64, cells(width, rows), READ);
    in.shift = take(&held, "shift", shift, FLOAT64, width, READ);
    in.weight = take(&held, "weight", weight, FLOAT64, cells(weightings, rows), READ | OR_NONE);
    in.freq = take(&held, "freq", freq, FLOAT64, rows, READ | OR_NONE);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    int64_t weighted = cells(weightings, 1 + width);
    int64_t stride = is_below(weighted, INT32_MAX) ? LEVEL_WEIGHT + weighted : -1;
    double *sums = take(&held, "sums", sums_given, FLOAT64, cells(levels, stride), WRITE);
    double *errors =
        take(&held, "errors", errors_given, FLOAT64, cells(levels, stride), WRITE | OR_NONE);
    double *tile = take(&held, "tile", tile_given, FLOAT64, cells(TILE_ROWS, stride), WRITE);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    PyThreadState *thread = PyEval_SaveThread();
    Status status = sum_by_level(in, sums, errors, tile);
    PyEval_RestoreThread(thread);
    return finish(&held, status, Py_NewRef(Py_None));
}

static PyObject *add_levels(PyObject *Py_UNUSED(self), PyObject *arguments) {
    long long rows, width, levels;
    PyObject *places_given, *sums_given, *total_given;
    if (!PyArg_ParseTuple(arguments, "LLLOOO", &rows, &width, &levels, &places_given, &sums_given,
                          &total_given)) {
        return NULL;
    }
    Held held = {.count = 0};
    const int32_t *places = take(&held, "places", places_given, INT32, rows, READ);
    const double *sums = take(&held, "sums", sums_given, FLOAT64, cells(rows, width), READ);
    double *total = take(&held, "total", total_given, FLOAT64, cells(levels, width), WRITE);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    PyThreadState *thread = PyEval_SaveThread();
    Status status = add_at_places(rows, width, levels, places, sums, total);
    PyEval_RestoreThread(thread);
    return finish(&held, status, Py_NewRef(Py_None));
}

static PyObject *subtract_levels(PyObject *Py_UNUSED(self), PyObject *arguments) {
    long long rows, width, levels;
    PyObject *codes_given, *table_given, *values_given;
    if (!PyArg_ParseTuple(arguments, "LLLOOO", &rows, &width, &levels, &codes_given, &table_given,
                          &values_given)) {
        return NULL;
    }
    Held held = {.count = 0};
    const int32_t *codes = take(&held, "codes", codes_given, INT32, rows, READ);
    const double *table = take(&held, "table", table_given, FLOAT64, cells(levels, width), READ);
    double *values = take(&held, "values", values_given, FLOAT64, cells(width, rows), WRITE);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    PyThreadState *thread = PyEval_SaveThread();
    Status status = subtract_by_level(rows, width, levels, codes, table, values);
    PyEval_RestoreThread(thread);
    return finish(&held, status, Py_NewRef(Py_None));
}

/* Pairs as (size, first, second, count, weight). Those that are only read may lack counts. */
static Pairs take_pairs(Held *held, PyObject *given, int use) {
    Pairs pairs = {0};
    long long size;
    PyObject *first, *second, *count, *weight;
    if (PyErr_Occurred() ||
        !PyArg_ParseTuple(given, "LOOOO", &size, &first, &second, &count, &weight)) {
        return pairs;
    }
    pairs.size = size;
    pairs.first = take(held, "first", first, INT32, size, use);
    pairs.second = take(held, "second", second, INT32, size, use);
    pairs.count = take(held, "count", count, FLOAT64, size, use == WRITE ? WRITE : READ | OR_NONE);
    pairs.weight = take(held, "weight", weight, FLOAT64, size, use | OR_NONE);
    return pairs;
}

/* New places as (size, places). */
static Places take_places(Held *held, PyObject *given) {
    long long size;
    PyObject *places;
    if (PyErr_Occurred() || !PyArg_ParseTuple(given, "LO", &size, &places)) {
        return (Places){0};
    }
    return (Places){.places = take(held, "places", places, INT32, size, READ), .size = size};
}

static PyObject *sort_pairs(PyObject *Py_UNUSED(self), PyObject *arguments) {
    long long levels;
    PyObject *pairs, *firsts_given, *seconds_given, *cursors_given, *room;
    if (!PyArg_ParseTuple(arguments, "OOO(LO)O", &pairs, &firsts_given, &seconds_given, &levels,
                          &cursors_given, &room)) {
        return NULL;
    }
    Held held = {.count = 0};
    Pairs in = take_pairs(&held, pairs, READ);
    Places firsts = take_places(&held, firsts_given);
    Places seconds = take_places(&held, seconds_given);
    int64_t *cursors = take(&held, "cursors", cursors_given, INT64, levels, WRITE);
    Pairs out = room == Py_None ? (Pairs){0} : take_pairs(&held, room, WRITE);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    PyThreadState *thread = PyEval_SaveThread();
    Status status = place_pairs(&in, firsts, seconds, cursors, levels, &out);
    PyEval_RestoreThread(thread);
    return finish(&held, status, Py_NewRef(Py_None));
}

static PyObject *add_pairs(PyObject *Py_UNUSED(self), PyObject *arguments) {
    long long firsts, seconds;
    PyObject *pairs_given, *ends_given, *where_given;
    if (!PyArg_ParseTuple(arguments, "O(LO)(LO)", &pairs_given, &firsts, &ends_given, &seconds,
                          &where_given)) {
        return NULL;
    }
    Held held = {.count = 0};
    Pairs pairs = take_pairs(&held, pairs_given, WRITE);
    const int64_t *ends = take(&held, "ends", ends_given, INT64, firsts, READ);
    int64_t *where = take(&held, "where", where_given, INT64, seconds, WRITE);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    PyThreadState *thread = PyEval_SaveThread();
    Status status = merge_pairs(&pairs, ends, firsts, where, seconds);
    PyEval_RestoreThread(thread);
    return finish(&held, status, PyLong_FromLongLong(pairs.size));
}

static PyObject *sparse_product(PyObject *Py_UNUSED(self), PyObject *arguments) {
    long long rows, columns, stride;
    PyObject *starts, *indexes, *values, *dense, *out;
    int transposed;
    if (!PyArg_ParseTuple(arguments, "(LL)LOOOOOp", &rows, &columns, &stride, &starts, &indexes,
                          &values, &dense, &out, &transposed)) {
        return NULL;
    }
    if (!is_below(rows, INT64_MAX)) {
        return PyErr_Format(PyExc_ValueError, "rows is an impossible size");
    }
    Held held = {.count = 0};
    Product product = {.rows = rows, .columns = columns, .stride = stride};
    product.starts = take(&held, "starts", starts, INT32, rows + 1, READ);
    int64_t stored = product.starts ? product.starts[rows] : 0;
    product.indexes = take(&held, "indexes", indexes, INT32, stored, READ);
    product.values = take(&held, "values", values, FLOAT64, stored, READ);
    product.dense =
        take(&held, "dense", dense, FLOAT64, cells(transposed ? rows : columns, stride), READ);
    product.out =
        take(&held, "out", out, FLOAT64, cells(transposed ? columns : rows, stride), WRITE);
    if (PyErr_Occurred()) {
        return refuse(&held);
    }
    PyThreadState *thread = PyEval_SaveThread();
    Status status = add_sparse_product(&product, transposed);
    PyEval_RestoreThread(thread);
    return finish(&held, status, Py_NewRef(Py_None));
}
